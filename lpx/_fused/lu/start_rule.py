"""Whether a member starts from the basis with the best score, or from the last member's.

Where the best is hundreds of pivots away, scores are no guide, and the last may be much nearer.
Where members keep giving way to another method, the next ones do so sooner.
"""

from lpx._fused.language import Record

# Members must average so many pivots before a trial of the other rule can pay.
FAR = 200.0
# A mean is of about so many members. That of the idle rule fades, so that it is tried again.
REMEMBERED, FADING = 8.0, 0.99
# So that members near each other still get there, each going on from the last.
LEAST_PATIENCE = 1 / 16
# A basis that the pilot finds may serve dozens of members.
PILOTS_PATIENCE = 4.0


class Pace(Record):
    members: float
    pivots: float


class StartRule(Record):
    by_score: Pace
    from_last: Pace
    follows_last: bool
    patience: float


def reset(rule: StartRule) -> None:
    rule.by_score.members = rule.by_score.pivots = 0.0
    # With these on credit, one hard member does not end its trial.
    rule.from_last.members, rule.from_last.pivots = 2.0, 0.0
    rule.follows_last, rule.patience = False, 1.0


def copy(rule: StartRule, other: StartRule) -> None:
    rule.by_score.members, rule.by_score.pivots = other.by_score.members, other.by_score.pivots
    rule.from_last.members, rule.from_last.pivots = other.from_last.members, other.from_last.pivots
    rule.follows_last, rule.patience = other.follows_last, other.patience


def _count(used: Pace, idle: Pace, pivots: int) -> None:
    used.members = min(used.members + 1.0, REMEMBERED)
    used.pivots += (float(pivots) - used.pivots) / used.members
    idle.pivots *= FADING


def observe(rule: StartRule, pivots: int) -> None:
    """What the last member took."""
    if rule.follows_last:
        _count(rule.from_last, rule.by_score, pivots)
    else:
        _count(rule.by_score, rule.from_last, pivots)
    is_dearer = rule.by_score.pivots > max(FAR, rule.from_last.pivots)
    rule.follows_last = is_dearer and rule.by_score.members > 1.0


def observe_ending(rule: StartRule, share: float) -> None:
    if share >= rule.patience and rule.follows_last:
        # Its pivots were cut short, and would flatter the rule.
        rule.from_last.pivots = 2.0 * rule.by_score.pivots
    factor = 0.5 if share >= rule.patience else 2.0
    rule.patience = min(max(factor * rule.patience, LEAST_PATIENCE), 1.0)
