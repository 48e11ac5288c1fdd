"""The main table of a study or a sweep: a block of levels for each study and p, with its fitted rates below."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from convstudy.analysis.measurement import FLAGS
from convstudy.analysis.measures import NEAR_ZERO, Measure
from convstudy.formulas.typeset import Phrase, Symbol, filled, joined
from convstudy.model.levels import GRID_KEYS
from convstudy.report.labels import label_pieces, measure_text, powers_of_ten, value_text
from convstudy.report.table_formats import Block, Table
from convstudy.sampling.level_keys import KEYS
from convstudy.study import wording
from convstudy.study.columns import Column
from convstudy.study.convergence import NOT_FITTED, Convergence, RateRow, name_of_fit
from convstudy.study.sweep.stacked import Sweep

_R = Symbol("r")
MARGINS = Symbol(
    "Brackets and ± give 95% intervals.",
    r"Parentheses give the uncertainty in the last digits, and brackets an interval, both at 95\%.",
)
_LETTERS = [Symbol(raised, rf"$^\mathrm{{{letter}}}$") for raised, letter in zip("ᵃᵇᶜᵈ", "abcd", strict=True)]
_ORDER = "Order is the observed rate between a row and the one above."
_FLAGGED = {"zero": "0", NEAR_ZERO: "below"}


def convergence_table(sweep: Sweep, name: str = "", others: Sequence[Column] = ()) -> Table:
    """`others` are further columns with a cell for each row of the sweep's errors, which table.columns may ask for."""
    studies = list(sweep.rates["study"])
    tables = [Convergence(sweep.results[study - 1], p) for study, p in zip(studies, sweep.rates["p"], strict=True)]
    facts = [_facts(sweep, study, table) for study, table in zip(studies, tables, strict=True)]
    shared = {key: text for key, text in facts[0].items() if all(own.get(key) == text for own in facts)}
    titles = [joined(", ", (text for key, text in own.items() if key not in shared)) for own in facts]
    groups = [measure_text(table.result.error_measure, table.result.error_measure.label(table.p)) for table in tables]
    if len(set(zip(titles, groups, strict=True))) < len(tables):
        titles = [joined(", ", [f"study {study}", title]) for study, title in zip(studies, titles, strict=True)]

    rates = [row for table in tables for row in table.rate_rows]
    laws = {row.label: row.law for row in rates}
    is_brief, one_group = all(laws[row.label] == row.law for row in rates), len(set(groups)) == 1
    letters = dict(zip(dict.fromkeys(row.levels for row in rates if row.levels), _LETTERS, strict=False))
    is_brief &= all(row.levels in letters for row in rates if row.levels)

    def line(row: RateRow) -> tuple[str, str]:
        """If it is brief, the caption gives its law and its levels."""
        named = "" if row.label == "rate" else "rate "
        brief = joined(", ", [Phrase(named, row.rate, letters.get(row.levels, "")), row.beside])
        return row.label, brief if is_brief else row.in_full()

    blocks = [
        Block(title, "" if one_group else group, len(table.errors), list(map(line, table.rate_rows)))
        for table, title, group in zip(tables, titles, groups, strict=True)
    ]
    measure = tables[0].result.error_measure
    subject = measure_text(measure, f" for {measure.subject(tables[0].p)}") if one_group else ""
    setting = joined(", ", (text for key, text in shared.items() if key not in ("reference", "next finer")))
    caption = Phrase(
        "Convergence", subject, f": {name}" if name else "", filled(" ({})", setting) if setting else "", "."
    )
    columns = _columns(tables, "reference" in shared, "next finer" in shared)
    columns += [replace(it, usual=False) for it in others if it.key not in {column.key for column in columns}]
    partly = [filled("{}Fitted at {}.", letter, levels) for levels, letter in letters.items() if is_brief]
    remark = joined(" ", [_norms(tables), _fits(tables, laws if is_brief else {}), MARGINS, *_marks(tables), *partly])
    return Table("convergence", caption, columns, remark, blocks)


def _facts(sweep: Sweep, study: int, table: Convergence) -> dict[str, str]:
    """What holds for a whole block. The caption says what all blocks share, and their titles say the rest."""
    first, result = table.errors.iloc[0], table.result
    values = {key: value for key, value in sweep.values(study, table.p).items() if key != "p"}
    values |= {f"levels.{key}": value for key, value in (table.fixed_keys | table.formulas).items()}
    facts: dict[str, str] = {key: Phrase(*label_pieces({key: value})) for key, value in values.items()}
    if _has_one_point(table):
        place = [first[name] for name in table.errors.filter(regex=r"^x\d+$")]
        point = {
            "observe.t": first["t"],
            "observe.x": place if len(place) > 1 and any(place) else next(iter(place), None),
        }
        facts |= {key: Phrase(*label_pieces({key: value})) for key, value in point.items()}
    facts["samples"] = wording.counted(result.samples, "path")
    facts["reference"] = filled("reference: {}", table.reference)
    return facts | ({"next finer": table.next_finer} if result.has_finer_levels else {})


def _has_one_point(table: Convergence) -> bool:
    return len(table.result.record["t"]) == 1 and "span" not in table.result.record


def _columns(tables: Sequence[Convergence], one_reference: bool, one_step: bool) -> list[Column]:
    """The blocks' columns end to end. In a sweep, the formula of a key that follows N stands for its values."""
    by_key: dict[str, list[Column]] = {}
    is_sweep = any(table.result is not tables[0].result for table in tables)
    for table in tables:
        for column in [*table.level_columns, *table.error_columns]:
            is_said = is_sweep and column.key in table.formulas
            by_key.setdefault(column.key, []).append(replace(column, usual=column.usual and not is_said))
    headings = _headings(tables)
    notes = _notes(tables, headings, one_reference, one_step)
    columns = [
        replace(
            parts[0],
            heading=headings.get(key, parts[0].heading),
            cells=[cell for part in parts for cell in part.cells],
            note=notes.get(key, ""),
            usual=any(part.usual for part in parts),
            needed=any(part.needed for part in parts),
        )
        for key, parts in by_key.items()
    ]
    return [column for column in columns if column.key == "error" or not column.is_empty]


def _headings(tables: Sequence[Convergence]) -> dict[str, str]:
    """LaTeX has the norms themselves, if the errors are norms."""
    words = {column.key: column.heading for column in tables[0].error_columns}
    if not all(table.result.error_measure.of_moments for table in tables):
        return words
    keys = {table.rate.against for table in tables}
    index = r"\ell"
    if len(keys) == 1 and ((key := keys.pop()) in GRID_KEYS or KEYS[key].tex):
        index = (wording.SPACINGS.get(key) or wording.key_symbol(key)).tex.strip("$")
    finer = {"total_error": "Y", "error": r"Y_{\mathrm{ref}}", "step_error": f"Y_{{{index}'}}"}
    if not any(table.result.has_finer_levels for table in tables):
        finer["error"] = "Y"
    return words | {key: Symbol(words[key], rf"$\|{other}-Y_{{{index}}}\|$") for key, other in finer.items()}


def _notes(
    tables: Sequence[Convergence], headings: dict[str, str], one_reference: bool, one_step: bool
) -> dict[str, str]:
    first = tables[0]
    if not any(table.result.has_finer_levels for table in tables):
        exact = "{} is the distance from the exact solution for the same atoms."
        notes = {key: filled(exact, headings[key]) for key in ("total_error", "error", "step_error")}
        return notes | {"order": _ORDER}
    reference = filled(" ({})", first.reference) if one_reference else ""
    step = filled(" ({})", first.next_finer) if one_step else ", marked by a prime"
    return {
        "total_error": filled("{} is the estimated distance from the levels' limit.", headings["total_error"]),
        "error": filled("{} is the measured distance from the reference{}.", headings["error"], reference),
        "step_error": filled("{} is the distance from the next finer level{}.", headings["step_error"], step),
        "order": _ORDER,
    }


def _norms(tables: Sequence[Convergence]) -> str:
    """How the difference D of two solutions becomes a distance."""
    norms = joined(", or ", (_norm(table.result.error_measure) for table in tables))
    root = filled(", with no root for {}", Symbol("p < 1")) if any(table.p < 1 for table in tables) else ""
    spans = joined(" or ", (powers_of_ten(table.result.record.get("span", "")) for table in tables))
    where = "" if all(map(_has_one_point, tables)) else ", at the worst observed point"
    if all("span" in table.result.record for table in tables):
        where = ", at the worst observed time"
    return filled("Distances are {}{}{}{}.", norms, root, f", with the integral over {spans}" if spans else "", where)


def _norm(measure: Measure) -> str:
    return {
        "point": Symbol("E[|·|ᵖ]^(1/p)", r"$\mathrm{E}[|\cdot|^p]^{1/p}$"),
        "space": Symbol("E[∫|·|ᵖ dx]^(1/p)", r"$\mathrm{E}[\int|\cdot|^p\,dx]^{1/p}$"),
        "quantile": f"{measure.subject(1)} of the absolute difference",
        "weak": filled(
            "the absolute difference of the means of {}", value_text("quantity", measure.keys.get("quantity"))
        ),
    }[measure.name]


def _marks(tables: Sequence[Convergence]) -> Iterable[str]:
    if any(table.leaves_out for table in tables):
        yield filled("{}Not in the {}.", NOT_FITTED, name_of_fit(tables))
    for flag in dict.fromkeys(flag for table in tables for flag in table.flags):
        yield f"{_FLAGGED.get(flag, flag).capitalize()}: {FLAGS[flag]}."


def _fits(tables: Sequence[Convergence], laws: dict[str, str]) -> str:
    """What the lines below a block say. `laws` has the law of each label, unless each line gives its own."""
    results = [table.result for table in tables]
    words, fitted = wording.theory_words(results), f"{wording.fitted(results)}s"
    sentences: list[str] = []

    def law(label: str) -> str:
        return filled(" in {}", laws[label]) if label in laws else ""

    if not all(result.is_joint for result in results):
        sentences.append(filled("The rate {}{} is fitted to the {}.", _R, law("rate"), fitted))
    if any(result.is_joint for result in results):
        terms = joined(
            ", ", (filled("{} for {}", laws[label], label) for label in laws if label not in ("rate", "sum"))
        )
        sentences += [
            filled(
                "A term's line has the rate {} of the error that its parameter alone causes{}, and the largest ratio "
                "{} of that error to the term, both taken to the reference.",
                _R,
                filled(" ({})", terms) if terms else "",
                Symbol("C"),
            ),
            filled("The sum's {}{} is fitted to the level differences.", _R, law("sum")),
        ]
    if any("ρ" in row.law for table in tables for row in table.rate_rows):
        sentences.append(filled("{} is the distance to the domain's edge.", Symbol("ρ", r"$\rho$")))
    return joined(" ", [*sentences, words.definition, words.caveat])
