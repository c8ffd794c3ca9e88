"""What people really log. Every column is used or named, and every remedy is followed here."""

import json
import re
import shlex
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jamloop
from jamloop.attacker.plan import Planner
from jamloop.base.errors import message_of
from jamloop.cli.wording import for_shell
from jamloop.lab.scenario.changes import parse_setting
from support import DATA
from support.commands import cli, refusal

CASES = DATA / "cases" / "schedules"
LOGS = DATA / "cases" / "logs"
LOST_OF_TEN = [(2, 5), (7, 8)]


def planned(source, *settings):
    """The parts of the attack in steps of 5 ms, and the warnings."""
    if isinstance(source, str):
        Path("log.txt").write_text(source)
        source = Path("log.txt")
    scenario = jamloop.Scenario.load().with_attack(source).set(dict(map(parse_setting, settings)))
    has_deadline = "deadline" in scenario.tables["control"]
    planner = Planner(0.005, None, has_deadline=has_deadline)
    return planner.plan(scenario.tables["attack"]).parts, planner.notes


def read(source, *settings):
    """The jammed intervals, and the warnings."""
    parts, notes = planned(source, *settings)
    spans = []
    for part in parts:
        flags = part.settings.get("flags", "")
        spans += part.settings.get("intervals", [run.span() for run in re.finditer("1+", flags)])
    return sorted(spans), " ".join(notes)


def offered(message):
    """The settings of each remedy, as a user would copy them from the terminal."""
    offers = re.findall(r"(?:--set (?:'[^']*'|[^\s,;]+) ?)+", for_shell(message))
    return [shlex.split(offer)[1::2] for offer in offers]


def remedies(source, *settings):
    with pytest.raises(jamloop.InputError) as refused:
        read(source, *settings)
    return [[*settings, *offer] for offer in offered(message_of(refused.value))]


LINUX = """PING host (192.0.2.1) 56(84) bytes of data.
64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=0.04 ms
64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=0.05 ms (DUP!)
From 192.0.2.9 icmp_seq=3 Destination Host Unreachable
64 bytes from 192.0.2.1: icmp_seq=4 ttl=64 time=0.04 ms

--- host ping statistics ---
6 packets transmitted, 2 received, +1 duplicates, +1 errors, 66.6% packet loss, time 5ms
"""
WINDOWS = """Pinging 192.0.2.1 with 32 bytes of data:
Reply from 192.0.2.1: bytes=32 time<1ms TTL=64
Request timed out.
Reply from 192.0.2.9: Destination host unreachable.
Reply from 192.0.2.1: bytes=32 time=3ms TTL=64
"""
WINDOWS_TOTALS = """
Ping statistics for 192.0.2.1:
    Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 3ms, Average = 1ms
"""
WRAPPING = "".join(f"64 bytes from h: icmp_seq={n} ttl=9 time=1 ms\n" for n in (65534, 65535, 1))


@pytest.mark.parametrize(
    ("source", "spans"),
    [
        (CASES / "windows_with_flag.csv", [(400, 600)]),
        (CASES / "seq_lost.csv", [(3, 5), (120, 121)]),
        (CASES / "sec_lost.csv", [(200, 600)]),
        (CASES / "packed_one.txt", [(9, 10)]),
        (CASES / "ping.txt", [(1, 2)]),
        (CASES / "units_row.csv", [(100, 110), (250, 260), (1300, 1350)]),
        (LINUX, [(1, 2), (3, 4), (5, 7)]),
        (WINDOWS, [(1, 3)]),
        (WRAPPING, [(65536, 65537)]),
        (CASES / "ping_german.txt", [(4, 6)]),
        (CASES / "ping_windows_german.txt", [(3, 5)]),
        (WINDOWS + WINDOWS_TOTALS, [(1, 3)]),
        ("jammed\n0011\n0100\n1\n", [(2, 4), (5, 6), (8, 9)]),
        ("seq\n1\n2\n5\n4\n4\n7\n", [(3, 4), (6, 7)]),
        ("seq,sent,received\n,s,s\n0,0,0.001\n1,0.005,\n", [(1, 2)]),
        ("sent (s),received (s),state\n0,0.001,ok\n0.005,,timeout\n", [(1, 2)]),
        ("link_lost\n1\n0\n", [(0, 1)]),
        ("seq,lost\n0,0\n2,1\n1,0\n", [(2, 3)]),
        (LOGS / "minutes.csv", [(24_000, 36_000)]),
        ("t (ms),lost\n1700000000000,0\n1700000000005,1\n", [(1, 2)]),
        ("start,end\nms,ms\n10,20\n", [(2, 4)]),
        ("start (min),duration (ms)\n1,10\n", [(12000, 12002)]),
        ("step,jammed,direction\n0,1,ack\n1,0,ack\n2,1,index\n", [(0, 1), (2, 3)]),
    ],
    ids=lambda value: repr(value)[-24:],
)
def test_logs_that_need_no_help(source, spans):
    assert read(source)[0] == spans


@pytest.mark.parametrize(
    ("source", "choices", "spans"),
    [
        (CASES / "acked.csv", [1], [(2, 3)]),
        (CASES / "tshark.tsv", [0], [(3, 5)]),
        (CASES / "dates.csv", [0], [(0, 38_000), (1_174_000, 1_184_800)]),
        (CASES / "sensors_and_flag.csv", [0], [(1, 2)]),
        ("acked\n1\n0\n", [1], [(1, 2)]),
        ("# received\n1\n0\n", [1], [(1, 2)]),
        ("loss_free\n1\n0\n", [1], [(1, 2)]),
        ("n,crc\n3,1\n4,0\n5,1\n", [1, 0], [(4, 5)]),
        ("seq,lost\n0,0\n1,1\n4,0\n", [2], [(1, 4)]),
        ("seq,lost\n0,0\n1,1\n4,0\n", [1], [(1, 2)]),
        ("time (s),lost\n0,0\n0.1,1\n0.5,0\n", [0], [(20, 100)]),
        ("time,lost\n0,0\n1,1\n2,0\n", [1], [(200, 400)]),
        ("lost\n3\n4\n120\n", [0], [(3, 5), (120, 121)]),
        ("3,1\n4,0\n5,1\n", [0], [(3, 4), (5, 6)]),
        ("0 1\n35 2\n140 5\n", [0], [(3, 5)]),
        ("1\t0.0\n2\t0.035\n5\t0.14\n", [0], [(3, 5)]),
        ("start,end\n0.5,0.6\n", [0], [(100, 120)]),
        ("start,end,active\n0,5,0\n7,9,1\n", [0], [(7, 9)]),
        ("Packets that got through\n1\n0\n", [1], [(1, 2)]),
        ("step\n100\n101\n102\n", [1], [(100, 103)]),
        ("seq,rssi\n0,-70\n1,-71\n3,-70\n", [-1], [(2, 3)]),
        ("seq,rtt\n0,0.2\n1,\n2,0.3\n", [2], [(1, 2)]),
        ("seq,sent,received\n0,0,0.1\n1,0.5,-1\n", [0], [(1, 2)]),
        ("seq,lost\n0,0\n1,1\n0,1\n1,0\n", [0], [(1, 3)]),
        ("seq\n5\n0\n3\n1\n4\n", [2], [(2, 3)]),
        (LOGS / "loss_words.csv", [0], LOST_OF_TEN),
        ("seq,state\n0,up\n1,down\n2,up\n3,crc\n", [0], [(1, 2), (3, 4)]),
        ("start,end,state\n0,2,ok\n2,4,jammed\n", [0], [(2, 4)]),
        ("kein_lost\n1\n0\n", [1], [(1, 2)]),
        ("link_flag\n1\n0\n", [1], [(1, 2)]),
        ("start_sek,end_sek\n1,2\n", [1], [(200, 400)]),
        ("missing_seq\n1\n2\n4\n", [1], [(1, 3), (4, 5)]),
        ("0,10\n5,20\n9,30\n", [0], [(0, 30)]),
        ("off,on\n3,5\n", [0], [(3, 5)]),
        ("start,end\n13/07/2021 05:41:22,13/07/2021 05:41:23\n", [0, 0], [(0, 200)]),
        (CASES / "counter_wrap.csv", [1], [(252, 253), (258, 260)]),
    ],
    ids=lambda value: repr(value)[-24:],
)
def test_a_refusal_shows_the_settings_that_lead_to_the_right_result(source, choices, spans):
    settings = []
    for choice in choices:
        settings = remedies(source, *settings)[choice]
    assert read(source, *settings)[0] == spans


def test_a_packet_log_is_not_taken_for_intervals_in_seconds():
    assert "sequence numbers" in refusal(
        "attack", "check", CASES / "tshark.tsv", "--set", "attack.unit=seconds"
    )


def test_epoch_times_draw_a_warning_whose_remedy_works():
    warning = cli("attack", "check", CASES / "epoch.csv").stderr
    assert "past the end of the run" in warning
    setting = re.search(r"--set (attack\S+)", warning)[1]
    assert read(CASES / "epoch.csv", setting)[0] == [(0, 38_000), (1_174_000, 1_184_800)]


@pytest.mark.parametrize(
    ("text", "settings", "spans"),
    [
        ("start (s),end (s)\n1625895682.005,1625895682.015\n", ["origin=1625895682"], [(1, 3)]),
        ("start,end\n2,8\n20,30\n", ["origin=5"], [(0, 3), (15, 25)]),
        (
            "start,end\n2021-07-10 05:41:22,2021-07-10 05:41:23\n",
            ["origin=2021-07-10T05:41:21"],
            [(200, 400)],
        ),
        (
            "when,bad\n04/07/16 00,0\n04/07/16 01,1\n",
            ["columns={time=1,lost='bad'}", "date_format=%d/%m/%y %H", "origin=first"],
            [(720_000, 1_440_000)],
        ),
        ("seq,wifi_loss\n0,ok\n1,gone\n", ["lost_when=gone"], [(1, 2)]),
        ("start,end,up\n0,5,1\n5,9,0\n", ["columns.delivered=up"], [(5, 9)]),
    ],
)
def test_the_user_can_say_what_each_column_is(text, settings, spans):
    assert read(text, *(f"attack.{setting}" for setting in settings)) == (spans, "")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start,end,note\n0,5,first\n", "not used: note"),
        ("start (s),end (s)\n0.001,0.002\n", "1 intervals jam nothing"),
    ],
)
def test_whatever_is_left_out_is_named(text, words):
    assert words in read(text)[1]


def test_json_keeps_the_index_and_the_keys_of_later_records():
    pd.DataFrame({"lost": [1, 1]}, index=[3, 120]).to_json("a.json")
    assert read(Path("a.json"))[0] == [(3, 4), (120, 121)]
    Path("b.json").write_text(
        json.dumps([{"start": 1, "end": 2}, {"start": 3, "end": 4, "lost": 0}])
    )
    assert "entry 1" in refusal("attack", "check", "b.json")
    Path("c.toml").write_text('unit = "seconds"\n[attack]\nintervals = [[1, 2]]')
    assert "unit stands outside [attack]" in refusal("attack", "check", "c.toml")


@given(st.lists(st.booleans(), min_size=10, max_size=60), st.integers(0, 5))
def test_every_form_of_one_pattern_gives_the_same_steps(middle, form):
    lost = [False, *middle, False]
    rows = list(enumerate(map(int, lost)))
    text, settings = [
        ("".join(str(flag) for _, flag in rows), []),
        ("seq,lost\n" + "".join(f"{n},{flag}\n" for n, flag in rows), []),
        ("ok\n" + "".join(f"{1 - flag}\n" for _, flag in rows), ["attack.columns.delivered=1"]),
        ("seq\n" + "".join(f"{n}\n" for n, flag in rows if not flag), ["attack.between=lost"]),
        ("t (ms),lost\n" + "".join(f"{5 * n},{flag}\n" for n, flag in rows), []),
        ("start,end,lost\n" + "".join(f"{n},{n + 1},{flag}\n" for n, flag in rows), []),
    ][form]
    steps = [step for span in read(text, *settings)[0] for step in range(*span)]
    assert steps == np.flatnonzero(lost).tolist()


@pytest.mark.parametrize(
    ("name", "settings", "losses"),
    [
        ("counter_restart", ["counter=restarts"], 25),
        ("counter_wrap", ["counter=256", "origin=first"], 3),
        ("two_senders", ["where.node=3"], 15),
        ("two_senders", ["where.node=7"], 5),
        ("status_word", ["columns.lost=status", "lost_when=timeout"], 12),
        ("blank_arrival", [], 20),
    ],
)
def test_a_doubtful_log_is_refused_until_a_key_settles_it(name, settings, losses):
    check = ("attack", "check", CASES / f"{name}.csv", "reactor", "--set", "steps=200")
    if settings:
        message = refusal(*check)
        assert re.search(r"line \d+", message) and settings[0].partition("=")[0] in message
    told = [f"--set=attack.{setting}" for setting in settings]
    assert json.loads(cli(*check, *told, "--json").stdout)["count"] == losses


@pytest.mark.parametrize(
    "text",
    [
        LINUX.replace("2 received", "3 received"),
        LINUX.replace("6 packets", "3 packets"),
        WINDOWS + WINDOWS_TOTALS.replace("Sent = 4", "Sent = 5"),
        WINDOWS + WINDOWS_TOTALS.replace("Received = 3", "Received = 4"),
        (CASES / "ping_german.txt").read_text("utf-8").replace("10 empfangen", "12 empfangen"),
    ],
    ids=range(5),
)
def test_a_ping_that_disagrees_with_its_own_totals_is_refused(text):
    with pytest.raises(jamloop.InputError, match=r"line \d+: ping says"):
        read(text)


def test_a_log_that_is_shorter_than_the_run_says_so():
    check = ("attack", "check", CASES / "short_log.csv", "--set", "steps=200")
    assert re.search("ends after 40 steps.* other 160.*attack.loop", cli(*check).stderr)
    assert not cli(*check, "--set", "attack.loop=true").stderr


@pytest.mark.parametrize("told", [[], ["attack.columns.delay=rtt", "control.deadline=1"]])
@pytest.mark.parametrize("words", ["true_up", "true", '["true_up", "true"]'])
def test_a_word_that_is_not_accounted_for_is_refused_with_all_the_words(words, told):
    settings = [*told, f"attack.lost_when={words}", "attack.unit=nanoseconds"]
    with pytest.raises(jamloop.InputError, match="'false', 'true_up', 'true_down', 'true'"):
        read(LOGS / "loss_words.csv", *settings)
    as_losses, as_deliveries = remedies(LOGS / "loss_words.csv", *settings)
    assert read(LOGS / "loss_words.csv", *as_losses)[0] == LOST_OF_TEN
    assert (7, 8) not in read(LOGS / "loss_words.csv", *as_deliveries)[0]


def test_an_empty_time_of_arrival_stays_a_loss_beside_lost_when():
    log = "seq,sent (s),received (s)\n0,0,0.001\n1,0.005,-1\n2,0.01,\n"
    (part,), _ = planned(log, "attack.lost_when=-1", "control.deadline=1")
    assert part.settings["flags"] == "011" and part.settings["delays"] == [0.001, 0, 0]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (LOGS / "key_value.txt", "key=value pairs, which is not read; jamloop reads a table"),
        (LOGS / "nested.json", "nested JSON, which is not read; jamloop reads a table"),
        ('{"seq": 0, "lost": 0}\n{"seq": 1, "lost": 1}\n', "a JSON record on each line"),
        ("start_day,end_day\n1,2\n", "a unit that is not read"),
        ("start (10 ms),end (10 ms)\n1,2\n", "a unit that is not read"),
        ("rtt (ms)\n4\n\n5\n", "line 3 holds no time; write nan"),
    ],
    ids=range(6),
)
def test_a_form_that_is_not_read_is_named(source, cause):
    with pytest.raises(jamloop.InputError, match=cause):
        read(source, "control.deadline=1")


@pytest.mark.parametrize("unit", [[], ["attack.unit=nanoseconds"]])
def test_a_ros_log_is_read_with_no_warning(unit):
    keys = ["columns={step=2,sent=3,arrival=1}", "origin=first", "between=lost"]
    settings = [*(f"attack.{key}" for key in keys), "control.deadline=1", *unit]
    (part,), notes = planned(LOGS / "ros.csv", *settings)
    assert part.settings["flags"] == "0011100100" and not notes
    assert max(part.settings["delays"]) == pytest.approx(0.004, abs=1e-6)


def test_a_latency_with_its_unit_in_its_name_is_replayed():
    check = ("attack", "check", LOGS / "named_units.txt", LOGS / "loop.toml", "--json")
    assert json.loads(cli(*check, "--set", "control.deadline=1").stdout)["count"] == 1
    assert json.loads(cli(*check, "--set", "control.deadline=3").stdout)["count"] == 0


def test_a_remedy_for_a_part_is_worded_for_that_part():
    Path("acks.csv").write_text("acked\n1\n0\n")
    Path("a.toml").write_text('parts = [{ file = "acks.csv" }]')
    assert 'add columns.delivered = "acked" to that part' in refusal("attack", "check", "a.toml")
    Path("a.toml").write_text('parts = [{ file = "acks.csv", columns.delivered = "acked" }]')
    assert read(Path("a.toml"))[0] == [(1, 2)]


@pytest.mark.parametrize(
    ("table", "count"),
    [
        ({"kind": "periodic", "period": 9, "length": 1, "start": 50}, 1),
        ({"intervals": [[50, 60]]}, 2),
        ({"flags": "0" * 50 + "1"}, 1),
        ({"flags": "01"}, 1),
    ],
)
def test_each_remedy_makes_a_schedule_fit_its_run(table, count):
    def warnings(steps=20, **settings):
        planner = Planner(0.005, None, steps=steps)
        planner.plan(table | {key.removeprefix("attack."): v for key, v in settings.items()})
        return planner.notes

    (warning,) = warnings()
    assert len(warning.remedies) == count
    assert not any(warnings(**remedy.settings) for remedy in warning.remedies)


ARRIVED = [n not in (2, 3, 7) for n in range(10)]
COLUMNS = {
    "seq": list(range(10)),
    "n": list(range(5, 15)),
    "time": [f"{0.005 * n:g}" for n in range(10)],
    "pub_time (ms)": [1_700_000_000_000 + 5 * n for n in range(10)],
    "sub_time (ms)": [1_700_000_000_002 + 5 * n if ok else "" for n, ok in enumerate(ARRIVED)],
    "rtt": [4.5 + n if ok else -1 for n, ok in enumerate(ARRIVED)],
    "delay (ms)": [4 if ok else "timeout" for ok in ARRIVED],
    "lost": ["false" if ok else f"true_{n % 2}" for n, ok in enumerate(ARRIVED)],
    "status": ["ok" if ok else "timeout" for ok in ARRIVED],
    "acked": [int(ok) for ok in ARRIVED],
    "wifi_loss": [int(not ok) for ok in ARRIVED],
    "rssi": [-70 - n % 3 for n in range(10)],
}


def dead_ends(text, settings, seen=()):
    """Follow every remedy, and every remedy that it leads to. Return those that do not help."""
    try:
        _, notes = planned(text, *settings)
    except jamloop.InputError as error:
        message = message_of(error)
        if settings and (message in seen or not offered(message)):
            return [(settings, message)]
        paths = [[*settings, *offer] for offer in offered(message)]
        return [end for path in paths for end in dead_ends(text, path, (*seen, message))]
    paths = [[*settings, *offer] for note in notes for offer in offered(note)]
    return [(path, notes) for path in paths if planned(text, *path)[1]]


@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 400), marks=pytest.mark.long)])
def test_every_remedy_of_a_random_log_leads_on_to_a_reading(seeds):
    for seed in seeds:
        rng = Random(seed)
        names = rng.sample(list(COLUMNS), rng.randint(1, 4))
        rows = [names, *zip(*(COLUMNS[name] for name in names), strict=True)]
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        assert dead_ends(text, []) == [], names


@pytest.mark.parametrize(("arrived", "lost"), [("ok", "dropped"), ("good", "bad")])
def test_a_column_of_words_is_asked_about_before_the_measurements(arrived, lost):
    rows = [
        f"{step},,{lost}" if step in (2, 3, 4, 7) else f"{step},{-60 - step % 3},{arrived}"
        for step in range(10)
    ]
    log = "\n".join(["seq,rssi_dbm,status", *rows])
    assert read(log, *remedies(log)[0])[0] == LOST_OF_TEN
