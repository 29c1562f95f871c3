package Flowsheet "Five alkanes pass a mixer, a tank, a heat exchanger and an adiabatic flash"
  constant Integer nc = 5 "n-butane to n-octane, as an ideal mixture with rounded properties";
  constant Real Tboil[nc](each unit = "K") = {273, 309, 342, 372, 399};
  constant Real latent[nc](each unit = "J/mol") = {22400, 25800, 28900, 31800, 34400};
  constant Real cp[nc](each unit = "J/(mol.K)") = {140, 167, 196, 225, 254};
  constant Real molarMass[nc](each unit = "kg/mol") = {0.058, 0.072, 0.086, 0.100, 0.114};
  constant Real molarVolume[nc](each unit = "m3/mol") = {101e-6, 116e-6, 132e-6, 147e-6, 163e-6};
  constant Real R(unit = "J/(mol.K)") = 8.314;
  constant Real Tref(unit = "K") = 298;

  model Stream "A material stream; its flow, composition and one of T and h come from outside"
    parameter Boolean vapour = false;
    Real F(unit = "mol/s", start = 5);
    Real x[nc] "Mole fractions";
    Real T(unit = "K", start = 350);
    Real h(unit = "J/mol", nominal = 1e4);
    Real flows[nc](each unit = "mol/s") = F*x;
    Real hPure[nc](each unit = "J/mol", each nominal = 1e4) = cp*(T - Tref) + (if vapour then latent else zeros(nc));
    Real M(unit = "kg/mol") = x*molarMass;
    Real w[nc] = x .* molarMass/M "Mass fractions";
    Real massFlow(unit = "kg/s") = F*M;
    Real enthalpyFlow(unit = "W") = F*h;
  equation
    h = x*hPure;
  end Stream;

  model Plant
    parameter Real area(unit = "m2") = 0.5 "Of the tank";
    parameter Real valve(unit = "mol/(s.m0.5)") = 10 "Outflow at a level of 1 m";
    parameter Real UA(unit = "W/K") = 4000 "On each side of the exchanger's wall";
    parameter Real wallCapacity(unit = "J/K") = 2e5;
    parameter Real p(unit = "Pa") = 2e5 "In the flash drum";
    input Real lightFlow(unit = "mol/s", start = 5);
    input Real heavyFlow(unit = "mol/s", start = 5);
    input Real Tsteam(unit = "K", start = 470);
    Stream light, heavy, mixed, stored, heated, top(vapour = true), bottom;
    Real holdUp[nc](each unit = "mol", each start = 600, each fixed = true);
    Real energy(unit = "J", start = 5e6, fixed = true, nominal = 1e7);
    Real level(unit = "m") = holdUp*molarVolume/area;
    Real Twall(unit = "K", start = 430, fixed = true);
    Real capacityFlow(unit = "W/K") = stored.flows*cp;
    Real duty(unit = "W");
    Real K[nc] "Equilibrium ratios";
    Real pSat[nc](each unit = "Pa", each nominal = 1e5);
    Real share(start = 0.4) "Of the feed that leaves as vapour";
    output Real Tflash(unit = "K", start = 360);
    output Real topFlow(unit = "mol/s") = top.F;
    output Real butaneInBottom = bottom.x[1];
    output Real octaneInTop = top.x[nc];
  equation
    // Feeds
    light.F = lightFlow;
    light.x = {0.35, 0.35, 0.2, 0.07, 0.03};
    light.T = 295;
    heavy.F = heavyFlow;
    heavy.x = {0.02, 0.08, 0.25, 0.3, 0.35};
    heavy.T = 330;

    // Mixer
    mixed.F = light.F + heavy.F;
    mixed.flows = light.flows + heavy.flows;
    mixed.enthalpyFlow = light.enthalpyFlow + heavy.enthalpyFlow;

    // Tank
    der(holdUp) = mixed.flows - stored.flows;
    der(energy) = mixed.enthalpyFlow - stored.enthalpyFlow;
    holdUp = sum(holdUp)*stored.x;
    energy = sum(holdUp)*stored.h;
    stored.F = valve*sqrt(level);

    // Heat exchanger; its pressure keeps the stream liquid
    wallCapacity*der(Twall) = UA*(Tsteam - Twall) - duty;
    heated.T = Twall + (stored.T - Twall)*exp(-UA/capacityFlow);
    heated.F = stored.F;
    heated.x = stored.x;
    duty = heated.enthalpyFlow - stored.enthalpyFlow;

    // Flash
    top.T = Tflash;
    bottom.T = Tflash;
    for i in 1:nc loop
      pSat[i] = 101325*exp(latent[i]/R*(1/Tboil[i] - 1/Tflash));
      K[i] = pSat[i]/p;
      top.x[i] = K[i]*bottom.x[i];
      bottom.x[i] = heated.x[i]/(1 + share*(K[i] - 1));
    end for;
    sum(top.x) = sum(bottom.x);
    heated.h = share*top.h + (1 - share)*bottom.h;
    top.F = share*heated.F;
    bottom.F = heated.F - top.F;

    annotation (experiment(StopTime = 2000, Interval = 10));
  end Plant;
end Flowsheet;
