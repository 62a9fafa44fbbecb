"""The words of each kind of claim. Nothing here decides whether it is true."""

from collections.abc import Callable, Iterable, Sequence

from bayespref.claims.claim import ITEMS, Claim, Entry
from bayespref.claims.phrases import (
    capital,
    decimals,
    isolated,
    joined,
    money,
    named,
    percents,
    plain,
    sureness,
)
from bayespref.data.features.coding import NONE_TERM
from bayespref.errors import counted

_MOST_LISTED = 5


def sentence(claim: Claim) -> str:
    form = _SENTENCES[claim.form or claim.kind]
    words = claim.words
    if callable(form):
        return form(claim)
    names = [isolated(one) for one in claim.about] or [""]
    own = {
        "either": joined(names, "or"),
        "every": joined(names),
        "people": words.people,
        "preferred": _preferred(claim),
        "preference": words.either("preference", words.judgment),
    }
    return form.format(**own, **claim.facts)


def _preferred(claim: Claim) -> str:
    return claim.words.either("preferred", f"put higher{claim.words.in_judgment}")


def _cares(claim: Claim, ending: str = "") -> str:
    """More or less for the claim's entry. The verb has an `ending` in the singular."""
    what = _phrase(claim.facts["entry"])
    is_more = claim.band[0] > 0
    return claim.words.either(
        f"care{ending} {'more' if is_more else 'less'} for {what}",
        f"put{ending} {what} {'higher' if is_more else 'lower'}{claim.words.in_judgment}",
    )


def _sure(claim: Claim) -> str:
    return f"({sureness(claim.probability)})"


def _if_amounts(claim: Claim) -> str:
    return f", if the numbers of {isolated(claim.about[0])} are amounts and not codes" * bool(
        claim.facts["is_coded"]
    )


def _phrase(entry: Entry) -> str:
    """As something to prefer."""
    name = isolated(entry.feature)
    grid = entry.grid
    if entry.feature == NONE_TERM:
        return "choosing none" if entry.position else "choosing a product rather than none"
    if entry.feature == ITEMS:
        return named(entry.value)
    if grid.dtype == object:
        return f"{name} {named(entry.value)}"
    if 0 < entry.position < len(grid) - 1:
        return f"middling {name}"
    if tuple(grid) == (0, 1):
        return f"{'having' if entry.position else 'not having'} {name}"
    if tuple(grid) == (1, 2):
        return f"{name} {entry.position + 1} rather than {2 - entry.position}"
    return f"{'higher' if entry.position else 'lower'} {name}"


def _one_of(claim: Claim, names: Sequence[str], noun: str) -> str:
    some = joined(names, "or")
    if len(names) > _MOST_LISTED:
        some = f"{names[0]} or one of {counted(len(names) - 1, f'other {noun}')}"
    return f"{some} {_sure(claim)}" + ", but the data do not settle which" * (len(names) > 1)


def _level(claim: Claim) -> str:
    first, *rivals = claim.facts["entries"]
    if rivals:
        values = [entry.value for entry in claim.facts["entries"]]
        names = [plain(value) if isinstance(value, float) else named(value) for value in values]
        levels = _one_of(claim, names, "level")
        name = isolated(first.feature)
        best = claim.words.either(f"best {name}", f"{name} that is first{claim.words.in_judgment}")
        return f"On average, the {best} is {levels}."
    most = " most" * (first.grid.dtype == object and len(first.grid) > 2)
    best = claim.words.either(f"is preferred{most}", f"comes first{claim.words.in_judgment}")
    return f"On average, {_phrase(first)} {best} {_sure(claim)}{_if_amounts(claim)}."


def _item(claim: Claim) -> str:
    names = list(map(named, claim.about))
    end = "first" if claim.kind == "best" else "last"
    end += claim.words.in_judgment
    if len(names) == 1:
        return f"On average, {names[0]} comes {end} {_sure(claim)}."
    return f"On average, the item that comes {end} is {_one_of(claim, names, 'item')}."


def _no_item(claim: Claim) -> str:
    end = "first" if claim.facts["is_first"] else "last"
    return f"The data do not settle which item comes {end}{claim.words.in_judgment}."


def _share(claim: Claim) -> str:
    n = claim.facts["n_items"]
    offer = "both" if n == 2 else f"all {n}"
    name = named(claim.about[0])
    words = claim.words
    would = words.either(f"pick {name}", f"put {name} first{words.in_judgment}")
    return (
        f"{words.either('Offered', 'Shown')} {offer} at once, {percents(claim.band)} would {would}."
    )


def _first_choices(claim: Claim) -> str:
    observed, fitted = (percents([claim.facts[name]]) for name in ("observed", "fitted"))
    return (
        f"The model has {named(claim.about[0])} come first in {fitted} of its tasks, but it did in "
        f"{observed}. So the model cannot say what share would pick each item."
    )


def _most_important(claim: Claim) -> str:
    names = list(map(isolated, claim.about))
    which = _one_of(claim, names, "feature")
    return f"Over the ranges studied, the feature that matters most is {which}."


def _importance(claim: Claim) -> str:
    name = isolated(claim.about[0])
    return f"Of the difference that features make, {name} accounts for {percents(claim.band)}."


def _own_ranges(claim: Claim) -> str:
    names = list(map(isolated, claim.about))
    n = claim.facts["n_numbers"]
    return (
        f"The range of {joined(names[:n])} in the study went with {joined(names[n:])}. Importance "
        "here is that of the whole range, over all kinds of product."
    )


def _driver(claim: Claim) -> str:
    return (
        f"Among these {claim.facts['n_items']} items, those with "
        f"{'higher' if claim.band[0] > 0 else 'lower'} {isolated(claim.about[0])} are "
        f"{_preferred(claim)} {_sure(claim)}. The correlation is {decimals(claim.band)}."
    )


def _worth(claim: Claim) -> str:
    best, worst, currency = (claim.facts[name] for name in ("best", "worst", "currency"))
    amount = money(claim.band, currency)
    name = isolated(best.feature)
    if best.grid.dtype == object:
        what = f"{_phrase(best)} is worth {amount} more than {named(worst.value)}"
    elif tuple(best.grid) in ((0, 1), (1, 2)):
        what = f"{_phrase(best)} is worth {amount}"
    else:
        what = f"each unit {'more' if best.position else 'less'} of {name} is worth {amount}"
    told = ", a direction that the model was told" * claim.facts["is_told"]
    opening = "On average" if currency else f"In the units of {isolated(claim.facts['price'])}"
    return f"{opening}, {what}{told}."


def _prices(values: Iterable[object]) -> list[str]:
    return [plain(one) if isinstance(one, float) else isolated(one) for one in values]


def _market(claim: Claim) -> tuple[str, str]:
    """The prices that were tried, and the product with its rivals."""
    rivals = list(map(named, claim.facts["rivals"]))
    tried = _prices(claim.facts["tried"])
    against = joined(rivals) if 0 < len(rivals) < 4 else "the rest of the market"
    span = joined(tried) if len(tried) == 2 else f"from {tried[0]} to {tried[-1]}"
    opening = f"Of {len(tried)} values of {isolated(claim.facts['price'])} that were shown ({span})"
    return opening, f"{named(claim.facts['product'])} against {against}"


def _price(claim: Claim) -> str:
    (opening, product) = _market(claim)
    prices = _prices(claim.facts["prices"])
    where = _one_of(claim, prices, "price")
    if len(prices) == 1:
        where += f", where its share is {percents(claim.facts['share'])}"
    return (
        f"{opening}, the one that takes the most revenue for {product} is {where}. That counts no "
        "costs, and no answer from its rivals."
    )


def _price_at_an_edge(claim: Claim) -> str:
    (opening, product) = _market(claim)
    edge = claim.facts["edge"]
    end, beyond = ("lowest", "below") if edge == claim.facts["tried"][0] else ("highest", "above")
    return (
        f"{opening}, none clearly beats the {end} in revenue for {product}. So the data do not "
        f"settle its best price, which may lie {beyond} those."
    )


def _no_price(claim: Claim) -> str:
    opening, product = _market(claim)
    return f"{opening}, the data do not settle which takes the most revenue for {product}."


def _pooled(claim: Claim) -> str:
    differ = " Their answers show that they do differ." * claim.facts["differ"]
    same = claim.words.either("preferences", f"scale of {claim.words.judgment}")
    return (
        f"This model gives everyone the same {same}, so it cannot say how {claim.words.people} "
        f"differ.{differ}"
    )


def _segment(claim: Claim) -> str:
    (other, *rest) = claim.facts["others"]
    segment = claim.words.segment
    whom = "the other segments do on average" if rest else f"{segment(other)} does"
    return f"{capital(segment(claim.about[0]))} {_cares(claim, 's')} than {whom} {_sure(claim)}."


def _same_segments(claim: Claim) -> str:
    own, *twins = map(claim.words.segment, claim.about)
    return f"The data do not settle that {own} differs from {joined(twins, 'or')}."


def _size(claim: Claim) -> str:
    own = capital(claim.words.segment(claim.about[0]))
    return f"{own} holds {percents(claim.band)} of {claim.words.people}."


def _none(claim: Claim) -> str:
    products = list(map(named, claim.facts["products"]))
    offer = joined(products) if len(products) < 4 else f"the market's {len(products)} products"
    whose = claim.words.segment(claim.about[0])
    return f"Offered {offer}, {percents(claim.band)} of {whose} would pick none."


def _divided(claim: Claim) -> str:
    over = "their favourite" if claim.about[0] == ITEMS else isolated(claim.about[0])
    parts = joined(
        f"{percents(band)} put {_phrase(one)} first" for one, band in claim.facts["shares"]
    )
    return f"{capital(claim.words.people)} are divided over {over} {_sure(claim)}: {parts}."


def _sides(claim: Claim) -> tuple[str, str]:
    name = isolated(claim.about[0])
    sides = claim.facts["sides"]
    if not sides:
        return f"higher {name}", f"those with lower {name}"
    other = "the rest" if sides[1] is None else f"those with {named(sides[1])}"
    return f"{name} {named(sides[0])}", other


def _link(claim: Claim) -> str:
    some, others = _sides(claim)
    found = f"{capital(claim.words.people)} with {some} {_cares(claim)} than {others} do"
    return f"{found} {_sure(claim)}{_if_amounts(claim)}."


def _link_to_the_items(claim: Claim) -> str:
    some, others = _sides(claim)
    found = (
        f"{capital(claim.words.people)} with {some} judge these items otherwise than {others} do"
    )
    return f"{found} {_sure(claim)}."


def _link_to_a_segment(claim: Claim) -> str:
    (some, others) = _sides(claim)
    way = "more" if claim.band[0] > 0 else "less"
    people = capital(claim.words.people)
    segment = claim.words.segment(claim.about[1])
    found = f"{people} with {some} are {way} often in {segment} than {others}"
    return f"{found} {_sure(claim)}{_if_amounts(claim)}."


def _no_link(claim: Claim) -> str:
    others = ", once the model's other features are allowed for" * claim.facts["are_several"]
    worths = list(map(isolated, claim.facts["worths"]))
    what = claim.words.either("preferences", f"judgments of {claim.words.judgment}")
    what = f"the worth of {joined(worths, 'or')}" if worths else what
    rest = " The model tests no other link with it." * bool(worths)
    return (
        f"The data show no clear link between {what} and {isolated(claim.about[0])}{others}.{rest}"
    )


def _extreme_pair(claim: Claim) -> str:
    return (
        f"On the map, the {'most' if claim.kind == 'alike' else 'least'} alike are "
        f"{joined(map(named, claim.about))} {_sure(claim)}, at {percents(claim.band)} of the mean "
        "distance."
    )


def _unusual_pair(claim: Claim) -> str:
    way, end = ("more", "nearest") if claim.kind == "close" else ("less", "farthest")
    return (
        f"On the map, {joined(map(named, claim.about))} are {way} alike than the average pair "
        f"{_sure(claim)}, at {percents(claim.band)} of its distance. The data do not settle that "
        f"they are the {end} pair."
    )


def _no_pair(claim: Claim) -> str:
    way, end = ("most", "nearest") if claim.facts["is_near"] else ("least", "farthest")
    return (
        f"The data do not settle which items are {way} alike. The {end} by estimate are "
        f"{joined(map(named, claim.about))}, at {percents(claim.band)} of the mean distance."
    )


def _step(claim: Claim) -> str:
    steps = [f"from {named(low)} to {named(high)}" for low, high in claim.facts["steps"]]
    if len(steps) > 1:
        return f"The {claim.kind} is {_one_of(claim, steps, 'step')}."
    size = f"It is {percents(claim.band)} of the scale's whole range"
    back = ", so the scale seems to turn back there" * bool(claim.band[0] < 0)
    return f"The {claim.kind} is {steps[0]} {_sure(claim)}. {size}{back}."


def _no_step(claim: Claim) -> str:
    end = "largest" if claim.facts["is_largest"] else "smallest"
    return f"The data do not settle which step is the {end}."


def _weights(claim: Claim) -> str:
    least, most = (percents(claim.facts[end]) for end in ("least", "most"))
    return (
        f"These {claim.words.people} differ in the share of weight that they put on "
        f"{isolated(claim.about[0])} {_sure(claim)}. It runs from {least} to {most}."
    )


_SENTENCES: dict[str, str | Callable[[Claim], str]] = {
    "level": _level,
    "no level": "The data do not settle what is {preferred} in {either}.",
    "constrained": "The model was told which way {preference} runs in {every}, so that is no "
    "finding.",
    "coded numbers": "The values of {every} are consecutive whole numbers, and were taken as "
    "amounts. If they are codes for levels, the results are wrong for them: declare them "
    "categorical and fit again.",
    "interaction": "In this model {every} interact. What is said of one holds at the other's "
    "average, and may not hold elsewhere.",
    "never alike": lambda claim: (
        f"The levels of {isolated(claim.about[0])} were not shown at the same "
        f"{isolated(claim.facts['number'])}, so none is called the best, and no worths are given."
    ),
    "first choices": _first_choices,
    "item": _item,
    "no item": _no_item,
    "share": _share,
    "most important": _most_important,
    "no feature": "The data do not settle which feature matters most.",
    "no effect": "The data do not show that {either} makes any difference.",
    "importance": _importance,
    "own ranges": _own_ranges,
    "driver": _driver,
    "no cause": "A correlation shows no cause, and other items could give other figures.",
    "no driver": "No numeric feature of the items clearly goes with being {preferred}.",
    "no amounts": "The levels of {every} are not amounts, so no worth can be put on the rest.",
    "coded price": "The values of {every} look like codes and not like money, so no worth is put "
    "on the rest. For that, replace each code with its price, such as $2.50, and fit again.",
    "no price effect": "The data do not show that a higher {every} puts {people} off on average, "
    "so no worth can be put on the rest.",
    "dearer": "A higher {every} is {preferred}, so it cannot measure what the rest are worth.",
    "worth": _worth,
    "no worth": "The data do not settle whether a change in {either} is worth anything.",
    "price": _price,
    "price at an edge": _price_at_an_edge,
    "no price": _no_price,
    "pooled": _pooled,
    "no spread": "This quick kind of fit does not learn how much {people} differ.",
    "size": _size,
    "segment": _segment,
    "same segments": _same_segments,
    "no trait": lambda claim: (
        f"No single item or feature clearly sets {claim.words.segment(claim.about[0])} apart."
    ),
    "none": _none,
    "membership": lambda claim: (
        f"By the model's own reckoning, it puts {percents(claim.band)} of the "
        f"{claim.words.people} in the right segment."
    ),
    "divided": _divided,
    "no division": "The data do not settle whether {people} are divided over what comes first.",
    "link": _link,
    "link to the items": _link_to_the_items,
    "link to a segment": _link_to_a_segment,
    "no link": _no_link,
    "extreme pair": _extreme_pair,
    "unusual pair": _unusual_pair,
    "no pair": _no_pair,
    "step": _step,
    "no step": _no_step,
    "weights": _weights,
    "no weights": "The data do not show that {people} differ in their weights.",
    "failure": "This could not be worked out. {error}",
    "origin": "These are {origin} data.",
    "no maximum": "No. The search found no proper maximum, so there are no findings.",
    "only none": "No. The none option was chosen every time, so the answers cannot say what is "
    "preferred.",
    "prior": "No. These figures come from the prior alone, which has not seen the answers.",
    "redefined": "This program gives the model's parameters another meaning, so no findings can "
    "be read from them.",
    "own likelihood": "The program has a likelihood of its own, but any shares here follow the "
    "built-in one.",
    "no errors": (
        "This fit has no standard errors, so nothing could be tested, and its figures have no "
        "ranges. Findings take a full Bayesian fit."
    ),
    "few subjects": (
        "There are too few {people} to say how others would answer, so these findings are about "
        "just these {n_subjects}."
    ),
    "approximate": "These figures come from a quick, approximate fit.",
    "several modes": "The data fit {n_modes} quite different solutions. These findings hold only "
    "if the likeliest is the right one.",
    "joint mode": (
        "This quick kind of fit does not learn how much {people} differ, so it gives no ranges "
        "and no findings. Those take a full Bayesian fit."
    ),
}
