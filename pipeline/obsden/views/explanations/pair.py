"""Why a pair of stations is a baseline, or is not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from obsden.network.pairs import Bar, Pair, Pairs, Rules
from obsden.network.paths import path_between
from obsden.network.rivals import replacement
from obsden.network.selection import Tree
from obsden.results.causes import name_bars, name_missing_cost
from obsden.settings.selection import Selection
from obsden.views.explanations.facts import by_system, kilometres, labelled
from obsden.views.stored import StoredDay


def explain_pair(day: StoredDay, a: int, b: int, strategies: Sequence[str]) -> Iterator[str]:
    """Yield the lines that explain a pair. They come from the store alone."""
    a, b = sorted((a, b))
    stored = day.ledger.settings
    settings = Selection.check(
        {key: stored[key] for key in Selection.model_fields if key in stored}
    )
    pairs = Pairs(day.common, day.distance, _rules(day, settings))
    shared = day.read("tracked_bits", a) & day.read("tracked_bits", b)
    yield f"{day.stations[a]}-{day.stations[b]} on {day.day}"
    yield from labelled("Length", f"{kilometres(day.distance[a, b])} ({settings.distance})")
    yield from labelled("Common observations", by_system(day, shared))
    for strategy in strategies:
        cost = day.read("criterion", day.place(strategy))
        tree = Tree(cost, day.baselines(strategy), day.redundant(strategy))
        yield ""
        yield from _Verdict(day, settings, pairs, strategy, tree).on((a, b))


def _rules(day: StoredDay, settings: Selection) -> Rules:
    place = {station: index for index, station in enumerate(day.stations)}
    return Rules(
        settings.min_common,
        settings.max_length,
        [place[station] for station in day.ledger.excluded],
        [(place[a], place[b]) for a, b in day.ledger.kept],
        [(place[a], place[b]) for a, b in day.ledger.forbidden],
    )


@dataclass(frozen=True)
class _Verdict:
    """One strategy's reasons."""

    day: StoredDay
    settings: Selection
    pairs: Pairs
    strategy: str
    tree: Tree

    def on(self, pair: Pair) -> Iterator[str]:
        cost = self.tree.criterion[pair]
        chosen = list(pair) in self.tree.baselines.tolist()
        if chosen:
            status = "chosen, as --keep demands" if self.pairs.kept[pair] else "chosen"
        elif list(pair) in self.tree.redundant.tolist():
            status = "a redundant baseline, and no part of the tree"
        else:
            status = "not chosen"
        yield f"{self.strategy}: {status}"
        if np.isfinite(cost):
            yield from labelled("Cost", f"{cost:.9g}")
        else:
            yield from labelled("Barred by", self._bar(pair))
        yield from self._rival(pair) if chosen else self._way_round(pair)

    def _bar(self, pair: Pair) -> str:
        if bars := Bar(int(self.pairs.bars[pair])):
            return name_bars(bars, self.settings)
        return name_missing_cost(self.strategy, self.day.ledger.centre)

    def _rival(self, pair: Pair) -> Iterator[str]:
        rival = replacement(self.tree.baselines, pair, self.tree.criterion, self.pairs)
        if rival is None:
            yield from labelled("Best replacement", "none: without it the network splits")
        else:
            yield from labelled("Best replacement", self._described(rival))
            yield from labelled("Margin", self._margin(rival, pair))

    def _way_round(self, pair: Pair) -> Iterator[str]:
        if not (path := path_between(self.tree.baselines.tolist(), *pair)):
            yield from labelled("Path", "none: the tree does not join the two")
            return
        links = [(min(link), max(link)) for link in pairwise(path)]
        length = kilometres(sum(self.day.distance[link] for link in links))
        yield from labelled("Path", f"{' - '.join(self.day.stations[i] for i in path)} ({length})")
        free = [link for link in links if not self.pairs.kept[link]]
        if kept := [self._name(link) for link in links if self.pairs.kept[link]]:
            yield from labelled("Kept links", f"{', '.join(kept)}, which cannot give way")
        if free:
            worst = max(free, key=self._rank)
            yield from labelled("Costliest link", self._described(worst))
            if np.isfinite(self.tree.criterion[pair]):
                yield from labelled("Margin", self._margin(pair, worst))

    def _margin(self, loser: Pair, winner: Pair) -> str:
        cost = self.tree.criterion
        margin = float(cost[loser]) - float(cost[winner])
        if self._rank(loser) < self._rank(winner):
            return f"{margin:.9g}: {self._name(loser)} would win but for --keep"
        if margin:
            share = f" ({margin / cost[winner]:.2%})" if cost[winner] > 0 else ""
            return f"{margin:.9g}{share}, by which {self._name(loser)} lost"
        tests = zip(self._rank(loser)[1:], self._rank(winner)[1:], strict=True)
        reasons = zip(
            ("is shorter", "has more in common", "comes first by name"), tests, strict=True
        )
        reason = next(reason for reason, (one, other) in reasons if one != other)
        return f"0: the costs are equal, and {self._name(winner)} {reason}"

    def _rank(self, pair: Pair) -> tuple[float, float, int, Pair]:
        """The order in which the tree takes pairs."""
        return self.tree.criterion[pair], self.day.distance[pair], -self.day.common[pair], pair

    def _described(self, pair: Pair) -> str:
        return (
            f"{self._name(pair)}, cost {self.tree.criterion[pair]:.9g} "
            f"({kilometres(self.day.distance[pair])}, {self.day.common[pair]:,} common)"
        )

    def _name(self, pair: Pair) -> str:
        return "-".join(self.day.stations[station] for station in pair)
