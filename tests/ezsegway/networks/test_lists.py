import pytest

from ezsegway import InputError
from ezsegway.networks import Demand
from global_ctl.model import Link

CLEAN = "a,b,capacity_mbps,delay_ms\nZürich,St. Gallen,10000,0.5\nSt. Gallen,010,2500,1.25\n"
LINKS = (Link("Zürich", "St. Gallen", 10**10, 0.5), Link("St. Gallen", "010", 25 * 10**8, 1.25))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,,,\n\n"),
        "Backbone, as of May\n\n# exported\n" + CLEAN + "# the end\n",
        CLEAN.replace("St. Gallen,010", "a,b,capacity_mbps,delay_ms\nSt. Gallen,010"),
        "sep=;\nFROM;To;Capacity (Mbit/s);Latency [ms]\nZürich;St. Gallen;10.000;0,5\n"
        'St. Gallen;="010";2 500;1,25',
        "delay_us,Target,Source,Bandwidth\n500,St. Gallen,Zürich,10G\n"
        '"1,250.0",010,St. Gallen,2.5 Gbps',
        "src,dst,bw,km,owner\nZürich,St. Gallen,1e10,100,us\nSt. Gallen,010,2500000000,250,them",
        CLEAN + "St. Gallen,Zu\u0308rich,10000,0.5\n",
    ],
    ids=range(10),
)
def test_a_list_of_links_is_read_however_it_was_laid_out(load, text):
    assert load(text).network.links == LINKS


def test_a_number_that_reads_two_ways_needs_the_decimal_mark(load):
    text = "a;b;capacity_mbps\nx;y;1.250\n"
    with pytest.raises(InputError, match=r'line 2: capacity_mbps: "1.250" may have.*--decimal'):
        load(text)
    assert load(text, decimal=",").network.links[0].capacity == 1_250_000_000
    assert load(text, decimal=".").network.links[0].capacity == 1_250_000
    assert load(text.replace(";", ",")).network.links[0].capacity == 1_250_000


def test_switches_may_be_named_as_the_columns_where_the_header_is_plain_to_see(load):
    for text in ("a,b,delay\na,b,1\nb,c,1", "a,b,weight\na,b,1\nb,c,1", "from to\na b\nb c"):
        assert len(load(text).network.links) == 2


def test_columns_may_be_aligned_with_spaces_and_tabs_at_once(load):
    text = "to_node   from_node  capacity\n\t9 \t\t 2\t 200\t\n    2    9  200  \n"
    assert load(text, name="topology.txt").network.links == (Link("2", "9", 200 * 10**6, 1),)


def test_names_that_look_alike_are_pointed_out(load):
    assert 'different switches: "Bern" and "bern"' in load("a,b\nx,Bern\nbern,y").assumed[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,capcity\nx,y,1", 'unknown column "capcity"; did you mean capacity_mbps?'),
        ("a,b,delay_minutes\nx,y,1", 'unknown column "delay_minutes"; did you mean delay_ms?'),
        ("sorce,target\nx,y", 'unknown column "sorce"; did you mean source?'),
        ("x,y,10,1", "no header row names the two ends"),
        ("a,b,delay\nx,y,1,5", "line 2: more cells than the header has titles"),
        ("a,b,delay\nx,y,1\nTotal,,1", "line 3: b is empty"),
        ("a,b,delay\nx,y,1.2.3", 'line 2: delay: "1.2.3" is not a number'),
        ('a,b,delay\nx,"y,1\ny,z,2', "a quote opened on an earlier line is never closed"),
        ("a,b,delay,delay\nx,y,1,2", 'two columns have the title "delay"'),
        ("a,b\nb,c\nc,a", "the line with a and b may be a header or a row"),
        ("c d\nd e\na b\ne f", "the line with a and b may be a header or a row"),
        ("a,b,10\nc,d,10", "the line with a and b may be a header or a row"),
        ("a,b\n", "has a header and no rows"),
    ],
)
def test_a_bad_list_names_the_cause(load, text, message):
    with pytest.raises(InputError) as raised:
        load(text)
    assert message in str(raised.value)


def test_demands_become_flows_on_their_shortest_paths(load):
    topology = load(
        "a,b,delay_ms\nx,y,1\ny,z,1\nx,z,5\np,q,1",
        "From;To;Gbps\nx;z;1,5\nx;z;0,2\nz;z;1\ny;x;0\nx;p;1",
    )
    assert topology.demands == (Demand("x", "z", 1_500_000_000), Demand("x", "z", 200_000_000))
    flows = topology.scenario().flows
    assert [(x.id, x.old[0].path, x.changes) for x in flows] == [
        ("x>z", ("x", "y", "z"), False),
        ("x>z#2", ("x", "y", "z"), False),
    ]
    assert set(topology.network.capacity.values()) == {5_000_000_000}
    said = "\n".join(topology.assumed)
    assert "2 demands of 0, or from a switch to itself" in said
    assert "between unconnected parts are left out: x to p" in said


def test_a_bad_demand_is_laid_at_its_own_file_and_line(load, tmp_path):
    with pytest.raises(InputError) as raised:
        load(CLEAN, "source,target,volume_mbps\n\nZurich,010,1")
    message = 'line 3: unknown switch Zurich; did you mean "Zürich"?'
    assert str(raised.value) == f"{tmp_path / 'demands.csv'}: {message}"
