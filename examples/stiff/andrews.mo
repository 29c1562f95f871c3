model Andrews "Andrews' squeezing mechanism: seven bodies, index 3. Data from the Test Set for IVP Solvers (Mazzia and Magherini, Bari)"
  parameter Real m[7](each unit = "kg") = {0.04325, 0.00365, 0.02373, 0.00706, 0.07050, 0.00706, 0.05498};
  parameter Real J[7](each unit = "kg.m2") = {2.194e-6, 4.410e-7, 5.255e-6, 5.667e-7, 1.169e-5, 5.667e-7, 1.912e-5};
  parameter Real A[2] = {-0.06934, -0.00227}, B[2] = {-0.03635, 0.03273}, C[2] = {0.014, 0.072} "Fixed points";
  parameter Real d = 0.028, da = 0.0115, e = 0.02, ea = 0.01421, rr = 0.007, ra = 0.00092;
  parameter Real ss = 0.035, sa = 0.01874, sb = 0.01043, sc = 0.018, sd = 0.02;
  parameter Real ta = 0.02308, tb = 0.00916, u = 0.04, ua = 0.01228, ub = 0.00449;
  parameter Real zf = 0.02, zt = 0.04, fa = 0.01421;
  parameter Real c0(unit = "N/m") = 4530, l0(unit = "m") = 0.07785 "Spring";
  parameter Real drive(unit = "N.m") = 0.033;
  output Real q[7](
    each unit = "rad",
    start = {-0.0617138900142765, 0, 0.4552798191630704, 0.2226683901658859, 0.4873649795438426, -0.2226683901658859, 1.2305474445498212},
    fixed = {false, true, false, false, false, false, false});
  Real v[7](each unit = "rad/s", each start = 0, fixed = {true, false, false, false, false, false, false});
  Real lambda[6](each unit = "N") "Forces in the three joints that close loops";
protected
  Real crank[2] = rr*{cos(q[1]), sin(q[1])} - d*{cos(q[1] + q[2]), sin(q[1] + q[2])} "The point where the loops meet";
  Real pull[2] = {sum(lambda[1:2:5]), sum(lambda[2:2:6])} "The force on it";
  Real arm[2] = {sd*cos(q[3]) + sc*sin(q[3]), sd*sin(q[3]) - sc*cos(q[3])} "From B to the spring";
  Real spring[2] = B + arm - C;
  Real force[2] = -c0*(1 - l0/sqrt(spring*spring))*spring;
  Real k2 = m[2]*da*rr, k4 = m[4]*zt*(e - ea), k6 = m[6]*u*(zf - fa);
  Real J2 = m[2]*da^2 + J[2], J4 = m[4]*(e - ea)^2 + J[4], J6 = m[6]*(zf - fa)^2 + J[6];
equation
  der(q) = v;

  (m[1]*ra^2 + m[2]*rr^2 + J[1] + J2 - 2*k2*cos(q[2]))*der(v[1]) + (J2 - k2*cos(q[2]))*der(v[2])
    = drive - k2*v[2]*(v[2] + 2*v[1])*sin(q[2]) + crank[2]*pull[1] - crank[1]*pull[2];
  (J2 - k2*cos(q[2]))*der(v[1]) + J2*der(v[2])
    = k2*v[1]^2*sin(q[2]) - d*sin(q[1] + q[2])*pull[1] + d*cos(q[1] + q[2])*pull[2];
  (m[3]*(sa^2 + sb^2) + J[3])*der(v[3])
    = arm[1]*force[2] - arm[2]*force[1] + ss*cos(q[3])*lambda[1] + ss*sin(q[3])*lambda[2];
  J4*der(v[4]) + (J4 + k4*sin(q[4]))*der(v[5])
    = k4*v[5]^2*cos(q[4]) + e*cos(q[4] + q[5])*lambda[3] + e*sin(q[4] + q[5])*lambda[4];
  (J4 + k4*sin(q[4]))*der(v[4]) + (m[4]*zt^2 + m[5]*(ta^2 + tb^2) + J[5] + J4 + 2*k4*sin(q[4]))*der(v[5])
    = -k4*v[4]*(v[4] + 2*v[5])*cos(q[4])
      + (e*cos(q[4] + q[5]) - zt*sin(q[5]))*lambda[3] + (e*sin(q[4] + q[5]) + zt*cos(q[5]))*lambda[4];
  J6*der(v[6]) + (J6 - k6*sin(q[6]))*der(v[7])
    = -k6*v[7]^2*cos(q[6]) - zf*sin(q[6] + q[7])*lambda[5] + zf*cos(q[6] + q[7])*lambda[6];
  (J6 - k6*sin(q[6]))*der(v[6]) + (m[6]*u^2 + m[7]*(ua^2 + ub^2) + J[7] + J6 - 2*k6*sin(q[6]))*der(v[7])
    = k6*v[6]*(v[6] + 2*v[7])*cos(q[6])
      + (u*cos(q[7]) - zf*sin(q[6] + q[7]))*lambda[5] + (u*sin(q[7]) + zf*cos(q[6] + q[7]))*lambda[6];

  crank = B + ss*{sin(q[3]), -cos(q[3])};
  crank = A + e*{sin(q[4] + q[5]), -cos(q[4] + q[5])} + zt*{cos(q[5]), sin(q[5])};
  crank = A + zf*{cos(q[6] + q[7]), sin(q[6] + q[7])} + u*{sin(q[7]), -cos(q[7])};

  annotation (experiment(StopTime = 0.03, Tolerance = 1e-8));
end Andrews;
