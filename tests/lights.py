"""What safe lights look like, written without the sequencer's help."""

from itertools import groupby, pairwise


def assert_safe(states, junction, tick_s=1.0, may_rest=False):
    """`states` holds what one signal showed at each tick."""
    states = [state.replace("Y", "y") for state in states]
    stages = {stage.state: stage for stage in junction.stages}
    for state in set(states):
        assert any(_fits(state, stage) for stage in stages), f"{state} is in no stage"
    runs = [(state, len(list(run)) * tick_s) for state, run in groupby(states)]
    for (before, _), (state, shown_s) in pairwise(runs[:-1]):
        # Green that outlasts a change of stage can look like a third stage during the all-red.
        if state in stages and "y" not in before and len(stages) > 1:
            assert stages[state].min_green_s <= shown_s
            assert may_rest or shown_s <= stages[state].max_green_s
    for lights in zip(*states, strict=True):
        colours = [(colour, len(list(run)) * tick_s) for colour, run in groupby(lights)]
        for (before, shown_s), (colour, _) in pairwise(colours):
            assert before + colour not in ("Gr", "gr", "Gg", "yG", "ry")
            assert before + colour != "yg" or not junction.all_red_s
            assert before != "y" or shown_s >= junction.yellow_s
    yellow_ended_s = -junction.all_red_s
    for tick, (before, state) in enumerate(pairwise(states), 1):
        if "y" in before:
            yellow_ended_s = tick * tick_s
        if not _fits(state, before):
            assert "y" not in state
            assert tick * tick_s - yellow_ended_s >= junction.all_red_s


def _fits(state, other):
    """No group may go in `state` that may not go, with as much right of way, in `other`."""
    allowed = {"G": "G", "g": "Gg", "y": "Ggy", "r": "Ggyr"}
    return all(b in allowed[a] for a, b in zip(state, other, strict=True))
