"""Which no-reference index ranks products as the truth does?

Each scene is reduced by Wald's protocol, so that its MS is the truth, and 21 products are made of
it. The tables give Kendall's tau of each index against the true ERGAS and Q2n, signed so that 1 is
full agreement. A last table shows what misregistration and wrong MTF gains do to est_ergas.
"""

from collections.abc import Sequence

import experiment
import numpy as np
import products
import xarray as xr
from scipy.stats import kendalltau

import scalable_pansh as sp

TRUTHS = ("ergas", "q2n")
LOWER_IS_BETTER = ("est_ergas", "detail_noise", "r_ergas", "r_sam", "ergas")
HIGHER_IS_BETTER = ("r_q2n", "r_q", "qnr", "hqnr", "rqnr", "q_star", "jqm")
INDEXES = (
    *("est_ergas", "detail_gain", "detail_noise", "r_ergas", "r_sam", *HIGHER_IS_BETTER),
    *("d_rho", "d_rho_pearson", "d_s", "d_s_regression", "d_lambda", "d_lambda_align"),
    *("d_lambda_khan", "d_lambda_khan_approx", "qlr_cmsc", "qlr_ssim", "qhr_cmsc", "qhr_ssim"),
)
SHIFTS = (0.5, 1, 2)
GAIN_ERRORS = (-0.1, 0.1)

Scores = dict[str, dict[str, float]]


def many_products(scene: xr.Dataset) -> products.Products:
    made = products.classical(scene)
    sound, random = made["mtf-glp-hpm"], np.random.default_rng(0)
    detail = sound - made["exp"]
    return made | {
        "soft": products.blurred(sound, 0.6),
        "blurred": products.blurred(sound, 1.2),
        "unsharp": products.unsharp(sound, 1.5, 1.5),
        "weak": sound - 0.5 * detail,
        "strong": sound + 0.6 * detail,
        "grainy": products.noisy(sound, detail / 2, random),
        "noisy": products.noisy(sound, detail, random),
        "shifted": products.moved(sound, 1, 1),
        "bright": sound * 1.05,
    }


def score(
    scene: xr.Dataset,
    made: products.Products,
    indexes: Sequence[str],
    alignment: str = "global",
    **options,
) -> Scores:
    opened = products.with_products(scene, made, reference=scene.reference, **options)
    names, peak = [*indexes, *TRUTHS], float(scene.reference.max())
    return sp.evaluate(opened, indexes=names, alignment=alignment, data_range=peak).scores


def badness(scores: Scores, index: str) -> np.ndarray:
    values = np.array([each[index] for each in scores.values()], float)
    if index == "detail_gain":
        return np.abs(values - 1)
    return values if index in LOWER_IS_BETTER or index.startswith("d_") else -values


def tau(scores: Scores, index: str, truth: str = "ergas") -> float:
    return float(kendalltau(badness(scores, index), badness(scores, truth)).statistic)


def disturbed(scene: xr.Dataset, reduced: xr.Dataset, made: products.Products) -> dict[str, float]:
    """The tau of est_ergas, by what is done to the pair."""
    found, gains = {}, np.array(reduced.attrs["mtf"])
    for error in GAIN_ERRORS:
        scores = score(reduced, made, ["est_ergas"], mtf=(gains + error).tolist())
        found[f"gains {error:+}"] = tau(scores, "est_ergas")
    found["gains estimated"] = tau(score(reduced, made, ["est_ergas"], mtf="estimate"), "est_ergas")
    registered = experiment.move_pan(scene, experiment.misregistration(scene))
    for shift in (0, *SHIFTS):
        pair = sp.degrade(registered, shift=(shift, shift)).compute()
        made = many_products(pair)
        label = f"MS off by {shift}" if shift else "registered"
        found[label] = tau(score(pair, made, ["est_ergas"]), "est_ergas")
        if shift == 0.5:
            scores = score(pair, made, ["est_ergas"], alignment="subpixel")
            found[f"{label}, aligned by subpixel"] = tau(scores, "est_ergas")
    return found


def main(words: Sequence[str] | None = None) -> None:
    parser = experiment.study_command_line(__doc__, side=2048)
    parser.add_argument("--quick", action="store_true", help="leave out the last table")
    arguments = parser.parse_args(words)
    scores, effects = {}, {}
    for name, scene in experiment.open_scenes(arguments):
        reduced = sp.degrade(scene).compute()
        made = many_products(reduced)
        scores[name] = score(reduced, made, INDEXES)
        effects[name] = {"as delivered": tau(scores[name], "est_ergas")}
        if not arguments.quick:
            effects[name] |= disturbed(scene, reduced, made)
    tables = {
        truth: {i: [tau(each, i, truth) for each in scores.values()] for i in INDEXES}
        for truth in TRUTHS
    }
    cases = next(iter(effects.values()))
    tables["effects"] = {case: [each[case] for each in effects.values()] for case in cases}
    for title, table in tables.items():
        header = [f"against {title}" if title in TRUTHS else "est_ergas", *scores, "mean"]
        rows = [[label, *taus, float(np.mean(taus))] for label, taus in table.items()]
        if title in TRUTHS:
            rows.sort(key=lambda row: -np.nan_to_num(row[-1], nan=-1))
        experiment.show_table(header, rows, 2)
        experiment.write_table(arguments.out / f"ranking_{title}.csv", header, rows)
        print()
    names = [*INDEXES, *TRUTHS]
    points = [
        [scene, product, *(values[index] for index in names)]
        for scene, each in scores.items()
        for product, values in each.items()
    ]
    experiment.write_table(
        arguments.out / "ranking_scores.csv", ["scene", "product", *names], points
    )
    print(f"Wrote the tables and ranking_scores.csv in {arguments.out}")


if __name__ == "__main__":
    experiment.run(main)
