"""A unit in a header is converted or refused."""

import io

import pytest

import lossnet as ln
from samples import INPUTS

pytestmark = pytest.mark.filterwarnings("error::lossnet.LossnetWarning")


def text(content):
    return io.StringIO(content)


def slots(edges, **options):
    network = ln.read_optical(text(edges), 1, **{"slots": 40, "bit_rates": 100} | options)
    return network.bandwidths.max()


def tables(classes, links="name,capacity\na,24"):
    return ln.read_tables(text(links), text(classes))


def loads(traffic, **options):
    network = ln.read_graph(INPUTS / "two-nodes.gml", text(traffic), capacity=5, **options)
    return network.loads.tolist()


@pytest.mark.parametrize(
    "header",
    [
        *("Distance (miles)", "length [mi]", "length_miles", "LengthMiles", "Length in miles"),
        *("Distance / mi", "miles", "weight (miles)", "Length (est. miles)", "length\n,,(mi)"),
    ],
)
def test_miles(header):
    assert slots(f"from,to,{header}\nA,B,500") == 3


def test_other_lengths():
    assert slots("from,to,length_m\nA,B,500000") == slots("from,to,length (2026)\nA,B,500") == 2
    assert slots("from,to,Size (miles)\nA,B,500", length="size") == 3
    formats = "name,efficiency (b/s/Hz),reach (miles)\nhigh,4,400\nlow,1,inf"
    assert slots("A B 640", formats=text(formats)) == 2
    with pytest.warns(ln.LossnetWarning, match="numbers in miles"):
        assert slots("# Distances in miles\nA B 500") == 3


@pytest.mark.parametrize(
    "traffic",
    [
        "from,to,Load (CCS)\nA,B,180",
        "from,to,traffic_ccs\nA,B,180",
        "from,to,load\n,,CCS\nA,B,180",
        "from,to,load (mErl)\nA,B,5000",
        "from,to,Load (busy-hour Erlangs)\nA,B,5",
        "Traffic (CCS),A,B\nA,0,180",
        "CCS,A,B\nA,0,180",
        ",A,B\n,CCS,CCS\nA,0,180",
        "from (row) / to (column),A,B\nA,0,5",
    ],
)
def test_loads(traffic):
    assert loads(traffic) == [5]


def test_a_factor_that_may_be_the_conversion_gets_a_warning():
    with pytest.warns(ln.LossnetWarning, match="converted from CCS before erlangs_per_unit"):
        assert loads("from,to,Load (CCS)\nA,B,180", erlangs_per_unit=2) == [10]


def test_capacities_and_bandwidths_come_to_one_unit():
    net = tables("name,load,route,bandwidth (kb/s)\nv,1,a,64", "name,Capacity (Mb/s)\na,2.048")
    assert (net.capacities.tolist(), net.bandwidths.max()) == ([2048], 64)
    with pytest.warns(ln.LossnetWarning, match="takes 1 Mb/s"):
        tables("name,load,route\nv,1,a", "name,Capacity (Mb/s)\na,2")
    with pytest.warns(ln.LossnetWarning, match="'bandwidth' .* is read in Mb/s"):
        tables("name,load,route,bandwidth\nv,1,a,1", "name,Capacity (Mb/s)\na,2")


def test_rates_are_in_gigabits_and_times_keep_their_one_unit():
    net = tables("name,load,route,Bit rate (Mbps),Holding time (min)\nv,1,a,2500,3")
    assert (net.bit_rates.tolist(), net.holding_times.tolist()) == ([2.5], [3])


@pytest.mark.parametrize(
    ("read", "unit"),
    [
        (lambda: slots("from,to,Length (furlongs)\nA,B,5"), "furlongs"),
        (lambda: slots("from,to,distance_ms\nA,B,5"), "ms"),
        (lambda: slots("from,to,Length (1000 km)\nA,B,5"), "1000 km"),
        (lambda: slots("Delay (ms),A,B\nA,0,5\nB,5,0"), "ms"),
        (lambda: slots("from,to,km,Capacity (GHz)\nA,B,5,4000", slots=None), "GHz"),
        (lambda: slots("A B 5", formats=text("name,efficiency (%),reach\na,1,9")), "%"),
        (lambda: loads("from,to,Traffic (Gb/s)\nA,B,5"), "Gb/s"),
        (lambda: loads("Traffic in Mbps\n,A,B\nA,0,5"), "Mbps"),
        (lambda: loads("Traffic (calls/h),A,B\nA,0,5"), "calls/h"),
        (lambda: tables("name,Load (calls per hour),route\nv,1,a"), "calls per hour"),
        (lambda: tables("name,load,route,holding time (km)\nv,1,a,1"), "km"),
        (lambda: tables("name,load,route,bit rate (MB/s)\nv,1,a,1"), "MB/s"),
        (lambda: tables("name,load,route,sources (thousands)\nv,1,a,2"), "thousands"),
        (lambda: tables("name,load,route,bw (kb/s)\nv,1,a,1", "name,capacity (ch)\na,1"), "kb/s"),
    ],
)
def test_other_units_are_refused_by_name(read, unit):
    with pytest.raises(ln.InputError, match=f"is in '{unit}'"):
        read()
