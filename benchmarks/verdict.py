"""How far the verdict can be trusted, on seeded simulated surveys. Prints Markdown tables.

python -m benchmarks.verdict [sound] [faults] [hopeless] [hard]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.fields import Survey, random_field, score
from benchmarks.troubles import FAULTS, HARD, HOPELESS

# Seeds from here on had no part in choosing any threshold.
FIRST_SEED = 4800
SOUND_FIELDS = 204
# Each of the six layouts twice with noise from all round, and twice with noise from one side.
FIELDS_A_CASE = 24
HOUR_S = 3600


def stop_of(field, duration_s, survey=None):
    result = (survey or Survey(field)).until(duration_s, stop_at_enough=True)
    stopped = result.verdict.state == "enough"
    return result, score(result, field.wavefield.layers) if stopped else None


def ever_raised(result):
    """Each alert, with the elapsed time by which it had been raised."""
    past = [(past.alert, past.from_s) for past in result.past_alerts]
    return past + [(alert, result.elapsed_s) for alert in result.alerts]


def sound_field(seed):
    field = random_field(seed)
    survey = Survey(field)
    result, scored = stop_of(field, HOUR_S, survey)
    half = min(result.history, key=lambda entry: abs(entry.elapsed_s - result.elapsed_s / 2))
    forecast = (half.elapsed_s + (half.remaining_s or np.inf)) / result.elapsed_s
    hour = survey.until(HOUR_S)
    return {
        "sources": "all round" if field.wavefield.sectors[0].width_deg == 360 else "within 40°",
        "score": scored,
        "minutes": result.elapsed_s / 60,
        "forecast": 1 / 1.5 <= forecast <= 1.5,
        "alert": bool(ever_raised(hour)),
        "wrong at the hour": bool(scored) and score(hour, field.wavefield.layers).wrong,
    }


def sound(run):
    rows = run(sound_field, SOUND_FIELDS)
    yield "Sources", "Fields", "PACK UP", "Median", "Longest", "Wrong stops", "Intervals that hold", "Forecast within ×1.5", "Any alert in the hour", "Wrong at the hour"  # fmt: skip  # noqa: E501
    for name in ("all round", "within 40°", "all"):
        group = [row for row in rows if name in (row["sources"], "all")]
        stops = [row for row in group if row["score"]]
        minutes = [row["minutes"] for row in stops]
        held = sum(r["score"].covered for r in stops) / sum(r["score"].point_count for r in stops)
        yield (
            name,
            len(group),
            len(stops),
            f"{np.median(minutes):.0f} min",
            f"{max(minutes):.0f} min",
            sum(row["score"].wrong for row in stops),
            f"{held:.1%}",
            f"{np.mean([row['forecast'] for row in stops]):.0%}",
            sum(row["alert"] for row in group),
            sum(row["wrong at the hour"] for row in stops),
        )


def faulty_field(name, seed):
    kind, stage = FAULTS[name]
    random = np.random.default_rng(seed)
    field = random_field(seed)
    station = str(random.choice(list(field.settings.positions)))
    field = stage(field, station, random)
    survey = Survey(field)
    result = survey.until(300)
    # Settling cures itself. Any other alert must still stand.
    alerts = [alert for alert, _ in ever_raised(result)] if kind == "settling" else result.alerts
    named = any((alert.kind, alert.station) == (kind, station) for alert in alerts)
    as_rival = any(alert.kind == kind and station in alert.message for alert in alerts)
    return named, as_rival and not named, stop_of(field, HOUR_S / 2, survey)[1]


def faults(run):
    yield (
        "Fault",
        "Named by 5 min",
        "Named as the second choice",
        "PACK UP in 30 min",
        "Wrong stops",
    )
    for name in FAULTS:
        named, as_rival, scores = zip(*run(partial(faulty_field, name)), strict=True)
        stops = [scored for scored in scores if scored]
        yield name, sum(named), sum(as_rival), len(stops), sum(stop.wrong for stop in stops)


def hopeless_field(name, seed):
    field = HOPELESS[name](random_field(seed), np.random.default_rng(seed))
    history = Survey(field).until(HOUR_S / 2, stop_at_enough=True).history
    others_s = [entry.elapsed_s for entry in history if entry.state != "fix_array"]
    return history[-1].state, max(others_s, default=0) / 60 + 1


def hopeless(run):
    yield "Case", "FIX ARRAY at 30 min", "Standing since, at the latest", "PACK UP"
    for name in HOPELESS:
        rows = run(partial(hopeless_field, name))
        minutes = [minute for state, minute in rows if state == "fix_array"]
        stops = sum(state == "enough" for state, _ in rows)
        yield name, len(minutes), f"{max(minutes, default=np.nan):.0f} min", stops


def hard_field(name, seed):
    result, scored = stop_of(
        HARD[name](random_field(seed), np.random.default_rng(seed)), HOUR_S / 2
    )
    return result.elapsed_s / 60, scored, {alert.kind for alert, _ in ever_raised(result)}


def hard(run):
    yield "Wavefield", "PACK UP in 30 min", "Median", "Wrong stops", "Worst median error at a stop", "Near source warned of", "Other alerts"  # fmt: skip  # noqa: E501
    for name in HARD:
        rows = run(partial(hard_field, name))
        stops = [(minutes, scored) for minutes, scored, _ in rows if scored]
        yield (
            name,
            len(stops),
            f"{np.median([minutes for minutes, _ in stops]):.0f} min" if stops else "",
            sum(scored.wrong for _, scored in stops),
            f"{max(scored.median_error for _, scored in stops):.1%}" if stops else "",
            sum("near_source" in kinds for *_, kinds in rows),
            sum(bool(kinds - {"near_source"}) for *_, kinds in rows),
        )


def main():
    tables = {table.__name__: table for table in (sound, faults, hopeless, hard)}
    with ProcessPoolExecutor() as pool:

        def run(trial, count=FIELDS_A_CASE):
            return list(pool.map(trial, range(FIRST_SEED, FIRST_SEED + count)))

        for name in sys.argv[1:] or tables:
            for number, row in enumerate(tables[name](run)):
                print("| " + " | ".join(map(str, row)) + " |", flush=True)
                if number == 0:
                    print("|" + "---|" * len(row))
            print()


if __name__ == "__main__":
    main()
