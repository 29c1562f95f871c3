import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy.ssp
import numpy as np
import pytest
from lxml import etree

from bridge.cosim.run import cosimulate
from bridge.cosim.ssp.write import write_ssp
from bridge.diagnostics import BridgeError, BridgeWarning
from tests.support.running import GAIN, INTEGRATOR, MIXED, built

pytestmark = pytest.mark.filterwarnings("ignore:.*unconnected inputs")

NAMESPACES = " ".join(
    f'xmlns:{prefix}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for prefix, name in {
        "d": "Description",
        "c": "Common",
        "v": "ParameterValues",
        "m": "ParameterMapping",
    }.items()
)

NESTED = f"""<d:SystemStructureDescription version="2.0" name="nested" {NAMESPACES}>
<d:System name="root">
  <d:ParameterBindings>
    <d:ParameterBinding source="resources/values.ssv">
      <d:ParameterMapping source="resources/map.ssm"/>
    </d:ParameterBinding>
  </d:ParameterBindings>
  <d:Elements>
    <d:Component name="source" source="resources/my%20gain.fmu">
      <d:Connectors><d:Connector name="y" kind="output"><c:Real unit="km/h"/></d:Connector></d:Connectors>
      <d:ParameterBindings><d:ParameterBinding><d:ParameterValues>
      <v:ParameterSet version="2.0" name="own"><v:Parameters>
        <v:Parameter name="bias"><v:Real value="-1"/></v:Parameter>
      </v:Parameters></v:ParameterSet></d:ParameterValues></d:ParameterBinding></d:ParameterBindings>
    </d:Component>
    <d:System name="inner">
      <d:Connectors>
        <d:Connector name="in" kind="input"><c:Real unit="m/s"/></d:Connector>
        <d:Connector name="gain" kind="parameter"><c:Real/></d:Connector>
      </d:Connectors>
      <d:Elements>
        <d:Component name="sum" source="resources/integrator.fmu" implementation="ModelExchange">
          <d:Connectors>
            <d:Connector name="u" kind="input"/><d:Connector name="k" kind="parameter"/>
          </d:Connectors>
        </d:Component>
      </d:Elements>
      <d:Connections>
        <d:Connection startConnector="in" endElement="sum" endConnector="u">
          <c:LinearTransformation offset="1"/>
        </d:Connection>
        <d:Connection startElement="sum" startConnector="k" endConnector="gain"/>
      </d:Connections>
    </d:System>
  </d:Elements>
  <d:Connections>
    <d:Connection startElement="source" startConnector="y" endElement="inner" endConnector="in">
      <c:LinearTransformation factor="2"/>
    </d:Connection>
  </d:Connections>
</d:System>
<d:Units>
  <c:Unit name="km/h"><c:BaseUnit m="1" s="-1" factor="{1 / 3.6}"/></c:Unit>
  <c:Unit name="m/s"><c:BaseUnit m="1" s="-1"/></c:Unit>
  <c:Unit name="cm"><c:BaseUnit m="1" factor="0.01"/></c:Unit>
</d:Units>
<d:DefaultExperiment startTime="1" stopTime="3"/>
</d:SystemStructureDescription>"""

VALUES = f"""<v:ParameterSet version="1.0" name="values" {NAMESPACES}><v:Parameters>
  <v:Parameter name="speed"><v:Real value="18"/></v:Parameter>
  <v:Parameter name="inner.gain"><v:Real value="3"/></v:Parameter>
  <v:Parameter name="inner.sum.y"><v:Real value="50" unit="cm"/></v:Parameter>
</v:Parameters></v:ParameterSet>"""

MAPPING = f"""<m:ParameterMapping version="1.0" {NAMESPACES}>
  <m:MappingEntry source="speed" target="source.bias"><c:LinearTransformation factor="2"/></m:MappingEntry>
</m:ParameterMapping>"""


def package(path, description=NESTED, values=VALUES):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("SystemStructure.ssd", description)
        archive.writestr("resources/values.ssv", values)
        archive.writestr("resources/map.ssm", MAPPING)
        archive.write(built(GAIN), "resources/my gain.fmu")
        archive.write(built(INTEGRATOR), "resources/integrator.fmu")
    return path


# 36 km/h is 10 m/s; doubled, plus 1, times the gain of 3, for 2 s, from 0.5 m.
NESTED_END = 0.5 + 21 * 3 * 2


def test_nested_systems_bindings_units_and_transformations(tmp_path):
    result = cosimulate(package(tmp_path / "a.ssp"), step=0.5)
    assert (result.time[0], result["inner.sum.y"][-1]) == pytest.approx((1, NESTED_END))


def test_a_package_inside_a_package(tmp_path):
    outer = f"""<d:SystemStructureDescription version="1.0" name="outer" {NAMESPACES}><d:System name="root">
      <d:Elements><d:Component name="sub" type="application/x-ssp-package" source="a.ssp"/></d:Elements>
    </d:System></d:SystemStructureDescription>"""
    package(tmp_path / "a.ssp")
    (tmp_path / "outer.ssd").write_text(outer)
    assert cosimulate(tmp_path / "outer.ssd", stop=2, step=1)["sub.inner.sum.y"][-1] == pytest.approx(
        NESTED_END
    )


def test_a_parameter_that_matches_nothing_is_mentioned(tmp_path):
    with pytest.warns(BridgeWarning, match="are ignored: `z`"):
        cosimulate(package(tmp_path / "a.ssp", values=VALUES.replace("sum.y", "sum.z")), step=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("resources/integrator.fmu", "../integrator.fmu", "leads out of the archive"),
        ("resources/integrator.fmu", "file:///integrator.fmu", "not a relative path"),
        ("resources/integrator.fmu", "other.fmu", r"ssd:\d+: error: `other.fmu` does not exist"),
        (
            'source="resources/integrator.fmu"',
            'source="SystemStructure.ssd" type="application/x-ssp-definition"',
            "nested deeper",
        ),
        (
            'implementation="ModelExchange"',
            'type="text/x-modelica"',
            "type text/x-modelica, which is not supported",
        ),
        ('endConnector="u"', 'endConnector="w"', "`inner.sum.w`, which is no connector"),
        ('endConnector="u"', 'endConnector="u" endIndices="1"', "`endIndices` is not supported"),
        ('version="2.0" name="nested"', 'version="3.0" name="nested"', "SSP version 3.0"),
        ('factor="2"', 'factor="two"', "`factor` must be a finite number"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(BridgeError, match=message):
        cosimulate(package(tmp_path / "a.ssp", NESTED.replace(old, new)))


def simple_system():
    return {
        "stop": 1,
        "step": 0.01,
        "components": {
            "source": {"source": built(GAIN), "set": {"bias": 1.5}},
            "sum": {"source": built(INTEGRATOR), "set": {"k": 2}},
        },
        "connections": {"sum.u": {"from": "source.y", "factor": 2, "offset": 1}},
    }


def test_a_written_ssp_is_valid_against_the_schema(tmp_path):
    write_ssp(simple_system(), tmp_path / "a.ssp")
    root = etree.fromstring(zipfile.ZipFile(tmp_path / "a.ssp").read("SystemStructure.ssd"))
    schemas = Path(fmpy.ssp.__file__).parent / "schema"
    etree.XMLSchema(file=schemas / "SystemStructureDescription.xsd").assertValid(root)
    sets = root.findall(".//{*}ParameterSet")
    assert len(sets) == 2
    for values in sets:
        etree.XMLSchema(file=schemas / "SystemStructureParameterValues.xsd").assertValid(values)


LIBCOSIM = """
import sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
execution = CosimExecution.from_ssp_file(sys.argv[1])
observer = CosimObserver.create_last_value()
execution.add_observer(observer)
execution.step(100)
index = next(info.index for info in execution.slave_infos() if info.name == b"sum")
reference = next(variable.reference for variable in execution.slave_variables(index) if variable.name == b"y")
print("y is", observer.last_real_values(index, [reference])[0])
"""


def test_a_written_ssp_runs_in_libcosim(tmp_path):
    pytest.importorskip("libcosimpy")
    write_ssp(simple_system(), tmp_path / "a.ssp")
    run = subprocess.run(
        [sys.executable, "-c", LIBCOSIM, tmp_path / "a.ssp"], capture_output=True, text=True, timeout=60
    )
    assert run.returncode == 0, run.stderr
    assert float(run.stdout.partition("y is")[2].split()[0]) == pytest.approx(2 * (2 * 1.5 + 1), rel=1e-6)


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_written_ssp_gives_the_results_of_its_system(tmp_path, fmi):
    system = simple_system()
    settings = {"gains[2]": 7, "on": True, "count": 3, "v[1]": 2}
    system["components"] |= {
        "a": {"source": built(MIXED, fmi), "set": settings},
        "b": {"source": built(MIXED, fmi)},
    }
    system["connections"] |= {"b.v": "a.w", "b.on": "a.off", "b.count": "a.next", "a.v[2]": "sum.y"}
    write_ssp(system, tmp_path / "a.ssp")
    expected, found = cosimulate(system), cosimulate(tmp_path / "a.ssp")
    assert expected["b.w"][-1] == pytest.approx([2, 8 * 7 * 2])
    assert found.names == expected.names
    assert all(np.array_equal(found[name], expected[name]) for name in found.names)
