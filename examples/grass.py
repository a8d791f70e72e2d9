"""The grass is wet. Did it rain? (Kiselyov and Shan, §1.1, Figures 1 and 2.)

Both models mean the same. The second is lazy: it makes a choice only when something asks for the
result, so it has fewer paths, and never decides whether the roof is wet.
"""

from kakuritu import exact_reify, fail, flip, memo, sample_reify

PUBLISHED = {True: 0.4581, False: 0.189}


def figure_1() -> bool:
    cloudy = flip(0.5)
    rain = flip(0.8 if cloudy else 0.2)
    sprinkler = flip(0.1 if cloudy else 0.5)
    _wet_roof = flip(0.7) and rain
    wet_grass = (flip(0.9) and rain) or (flip(0.9) and sprinkler)
    return rain if wet_grass else fail()


def figure_2() -> bool:
    cloudy = memo(lambda: flip(0.5))
    rain = memo(lambda: flip(0.8 if cloudy() else 0.2))
    sprinkler = memo(lambda: flip(0.1 if cloudy() else 0.5))
    _wet_roof = memo(lambda: flip(0.7) and rain())
    wet_grass = memo(lambda: (flip(0.9) and rain()) or (flip(0.9) and sprinkler()))
    return rain() if wet_grass() else fail()


def main() -> None:
    tables = {
        "Figure 1, exact": exact_reify(figure_1),
        "Figure 2, exact": exact_reify(figure_2),
        "Figure 1, sampled": sample_reify(figure_1, 5000, seed=0),
        "Figure 2, sampled": sample_reify(figure_2, 5000, seed=0),
        "published": PUBLISHED,
    }
    print("wet grass and        rain  no rain  Pr(rain | wet grass)")
    for name, table in tables.items():
        rain, dry = table[True], table[False]
        print(f"{name:17}  {rain:.4f}   {dry:.4f}  {rain / (rain + dry):.4f}")


if __name__ == "__main__":
    main()
