"""What moved while the participant imagined: the display, the self-paced switch, the device."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup

from bci_online.analysis.report import svg
from bci_online.analysis.report.page import Figures, Part, Table, Tile, Verdict, counted, percent
from bci_online.analysis.report.record import SessionRecord

Scores = Mapping[str, Any]  # `online` or `self_paced` in summary.json

_MOST_LISTED = 200
_MOST = 0.5


def control_tiles(record: SessionRecord) -> Iterator[Tile]:
    if online := record.online:
        chance = f"by chance {percent(online.get('chance_hit_rate'))}"
        yield Tile(percent(online.get("hit_rate")), "hit rate", chance)
    if paced := record.self_paced:
        chance = f"by chance {percent(paced.get('chance_hit_rate'))}"
        yield Tile(percent(paced.get("hit_rate")), "attempts hit", chance)
        yield Tile(number(paced.get("false_activations_per_min")), "false activations a minute")
        yield Tile(number(paced.get("median_delay_s"), " s"), "median delay")
    if commands := record.commands:
        outcomes = Counter(row.get("outcome") for row in commands if row.get("command") != "stop")
        yield Tile(f"{outcomes['sent']:,}", "commands sent", f"{outcomes['withheld']:,} withheld")


def add_control_findings(verdict: Verdict, record: SessionRecord) -> None:
    """A good accuracy must not hide that what the participant lived through went badly."""
    verdict.findings[1:1] = _findings(record)
    hit_rate = (record.self_paced or record.online).get("hit_rate")
    if verdict.level == "good" and hit_rate is not None and hit_rate < _MOST:
        what = "switch missed most attempts" if record.self_paced else "feedback missed most trials"
        verdict.level, verdict.headline = "weak", f"{verdict.headline[:-1]}, but the {what}."


def _findings(record: SessionRecord) -> Iterator[str]:
    if (online := record.online) and online.get("hit_rate") is not None:
        threshold = online.get("chance_threshold")
        beats = threshold is not None and online["hit_rate"] > threshold
        yield (
            f"The moving feedback reached the cued side in {online['hits']} of "
            f"{counted(online['trials'], 'trial')}: a hit rate of {percent(online['hit_rate'])}, "
            f"which is {'' if beats else 'not shown to be '}better than chance. With shuffled cues "
            f"it is {percent(online.get('chance_hit_rate'))}, and could well reach "
            f"{percent(threshold)}."
        )
    if (paced := record.self_paced) and paced.get("hit_rate") is not None:
        yield (
            f"The switch came on in {paced['hits']} of {counted(paced['attempts'], 'attempt')} "
            f"({percent(paced['hit_rate'])}; by chance {percent(paced.get('chance_hit_rate'))}), "
            f"with a median delay of {number(paced.get('median_delay_s'), ' s')}. It made "
            f"{counted(paced['false_activations'], 'false activation')} in "
            f"{number(paced.get('rest_min'))} minutes of rest."
        )


def feedback_parts(record: SessionRecord) -> Iterator[Part]:
    if not (online := record.online):
        return
    yield Table(
        ("Trials", "Hits", "Misses", "Time-outs", "Hit rate", "By chance", "Median delay"),
        [
            (
                *(online.get(key) for key in ("trials", "hits", "misses", "timeouts")),
                *(percent(online.get(key)) for key in ("hit_rate", "chance_hit_rate")),
                number(online.get("median_delay_s"), " s"),
            )
        ],
    )
    yield (
        "A hit is a trial in which the evidence reached the cued class's threshold first. The rate "
        "by chance keeps the same outcomes and shuffles the cues, so time-outs lower it too."
    )


def self_paced_parts(record: SessionRecord) -> Iterator[Part]:
    if not (paced := record.self_paced):
        return
    curve = [point for point in paced.get("curve", ()) if None not in _place(point)]
    if not curve:
        yield "No threshold can be compared: that needs both attempts and rest."
        return
    yield _threshold_figure(paced, curve)
    yield Table(
        ("Threshold", "Attempts hit", "False activations a minute", "Median delay"),
        [
            (
                f"{point['threshold']:g}",
                percent(point["hit_rate"]),
                number(point["false_activations_per_min"]),
                number(point.get("median_delay_s"), " s"),
            )
            for point in curve
        ],
    )


def _place(scores: Scores) -> tuple[Any, Any]:
    return scores.get("false_activations_per_min"), scores.get("hit_rate")


def _threshold_figure(paced: Scores, curve: list[Scores]) -> Figures:
    used = [] if None in _place(paced) else [_place(paced)]
    false_rates, hit_rates = zip(*map(_place, curve), strict=True)
    chart = svg.Chart(
        "Attempts hit against false activations, by threshold",
        (640, 340),
        (0, 1.12 * max(1, *false_rates, *(rate for rate, _ in used))),
        (0, 1.05),
        labels=("False activations a minute of rest", ""),
        y_ticks=svg.PERCENT_TICKS,
    )
    chart.line(false_rates, hit_rates, svg.BLUE, width=1.5)
    chart.points(false_rates, hit_rates, svg.BLUE)
    for point in curve:
        chart.label(*_place(point), f"{point['threshold']:g}")
    keys = [svg.key("a threshold", svg.BLUE, "circle")]
    for place in used:
        chart.points(*place, svg.RED, "diamond")
        keys.append(svg.key("this session", svg.RED, "diamond"))
    return Figures(
        [chart.finish()],
        "Each point runs this session's evidence through the switch again, with another "
        "[evidence] threshold. Choose one near the top left; it will do a little less well on "
        "another day.",
        Markup().join(keys),
    )


def window_parts(record: SessionRecord) -> Iterator[Part]:
    windows = record.table("continuous.tsv")
    if counts := Counter((row.get("status"), row.get("active")) for row in windows):
        yield "The sliding windows are decoded without cues."
        yield Table(
            ("Status", "Active class", "Windows", "Share"),
            [
                (status, active or "none", count, percent(count / counts.total()))
                for (status, active), count in counts.most_common()
            ],
        )


def command_parts(record: SessionRecord) -> Iterator[Part]:
    if not (commands := record.commands):
        return
    counts = Counter(tuple(map(row.get, ("command", "outcome", "reason"))) for row in commands)
    yield Table(
        ("Command", "Outcome", "Reason", "Times"),
        [(command, outcome, reason or "", n) for (command, outcome, reason), n in counts.items()],
    )
    shown, columns = commands[:_MOST_LISTED], ("time", "class", "command", "outcome", "reason")
    yield Table(
        ("Time (s)", "Class", "Command", "Outcome", "Reason"),
        [[row.get(column) or "" for column in columns] for row in shown],
        folded="Every command" if len(shown) == len(commands) else f"The first {len(shown)}",
    )


def number(value: float | None, unit: str = "") -> str:
    return "n/a" if value is None else f"{value:.1f}{unit}"
