"""Print the statistical figures of docs/performance.md. All census households are synthetic.

python benchmarks/figures.py
"""

import tempfile

from mathematics import KNESSET
from processes import US

import census_rla

CLAIMS = {
    21: ["New Right is below the threshold"],
    22: ["Likud + Yemina → Yahadut Hatora + Shas", "Kahol Lavan → Yisrael Beytenu"],
    23: ["Avoda + Kahol Lavan → Likud + Yemina"],
    24: ["Meretz → Avoda", "Meshutefet → Likud + Tziyonut Detit"],
}
HALF = {
    "Nicosia": 0.0027,
    "Famagusta": 0.0041,
    "Larnaca": 0.0084,
    "Limassol": 0.0038,
    "Paphos": 0.0047,
}


def audited(config, *settings, **synthetic):
    with tempfile.TemporaryDirectory() as folder:
        made = census_rla.synthesize(config=config, disagreement=0, out=folder, **synthetic)
        return [census_rla.report(config=made.files["config"], **one) for one in settings]


def cyprus():
    config = US.with_name("cyprus") / "audit.toml"
    for share in (0.0066, 0.0087, 0.01):
        print("Cyprus", share, audited(config, {}, share=share)[0].risk)
    for share, settings in ((0.01, {}), (HALF, {"expected_disagreement": 0})):
        print(
            "Stratified", share, audited(config, settings, design="stratified", share=share)[0].risk
        )
    points = census_rla.simulate(shares=[0.0072, 0.01, 0.0115], runs=2000).points
    print("5% redrawn", points.select("share", "mean", "median", "confirmed").rows())
    for disagreement in (0, 0.05):
        for design in ("simple", "stratified"):
            plan = census_rla.plan(design=design, disagreement=disagreement)
            print("Plan", design, disagreement, plan.share, plan.power, "floor", plan.floor)


def united_states():
    for name, share in (("audit", 0.0012727), ("audit", 0.01), ("miscounted", 0.0012727)):
        exact, within_one = audited(US / f"{name}.toml", {}, {"tolerance": 1}, share=share)
        print("US", name, exact.households["surveyed"], "within one seat", within_one.risk)
        for (status,), rows in exact.districts.sort("status").group_by(
            "status", maintain_order=True
        ):
            print("  ", status, len(rows), *rows["district"] if len(rows) < 6 else ())


def district_tests():
    tests = [{"district_test": test} for test in ("pairwise", "joint")]
    for report in audited(US / "audit.toml", *tests, design="stratified", share=0.0012727):
        exact = report.districts.filter(status="confirmed").height
        print("US", report.settings["district_test"], report.households["surveyed"], exact)


def refutations():
    """Simulated samples of the real PES's size, with its 14 state errors and without."""
    for name in ("miscounted", "audit"):
        found = census_rla.simulate(
            config=US / f"{name}.toml", disagreement=0, shares=[0.0012727], runs=20
        )
        print("US", name, found.points.select("households", "confirmed", "refuted").rows())


def knesset():
    for number, claims in CLAIMS.items() if KNESSET.is_dir() else ():
        tables = {name: KNESSET / f"k{number}_{name}.csv" for name in ("batches", "parties")}
        found = census_rla.elections.simulate(
            **tables, seats=120, threshold=0.0325, only=claims, runs=200
        )
        for row in found.comparison.drop("kind").rows():
            print("Knesset", number, *row)


if __name__ == "__main__":
    cyprus()
    united_states()
    district_tests()
    refutations()
    knesset()
