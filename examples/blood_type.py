"""What is Linus's blood type? (A benchmark of Jaeger et al., 2007.)

Each parent passes on one gene, which may mutate, and the blood test may be wrong. Nobody is Linus's
ancestor twice, so each person's genes can be a bucket, summed out once. A family with loops needs
memos instead: see pedigree.py.
"""

from kakuritu import Table, bucket, choice, condition, exact_reify

PARENTS = {
    "Kristian": ("Uwe", "Marianne"),
    "Annette": ("Uwe", "Marianne"),
    "Uwe": ("Willhelm", "Anneliese"),
    "Marianne": ("Alfred", "Pauline"),
    "Nadine": ("Herbert", "Margot"),
    "Linus": ("Kristian", "Nadine"),
    "Mette": ("Kristian", "Nadine"),
}

GENES, TYPES = ["A", "B", "O"], ["A", "B", "AB", "O"]
IN_POPULATION = [0.3, 0.3, 0.4]
PASSES_ON = {
    "AA": [0.9, 0.05, 0.05],
    "AB": [0.49, 0.49, 0.02],
    "AO": [0.49, 0.02, 0.49],
    "BB": [0.05, 0.9, 0.05],
    "BO": [0.02, 0.49, 0.49],
    "OO": [0.05, 0.05, 0.9],
}
SHOWS = {
    "AA": [0.9, 0.03, 0.03, 0.04],
    "AB": [0.03, 0.03, 0.9, 0.04],
    "AO": [0.9, 0.04, 0.03, 0.03],
    "BB": [0.04, 0.9, 0.03, 0.03],
    "BO": [0.04, 0.9, 0.03, 0.03],
    "OO": [0.03, 0.03, 0.04, 0.9],
}


def blood_type(person: str, known_genes: dict[str, str]) -> Table[str]:
    """The person's type, given the genes of some of their ancestors."""

    @bucket
    def genes(person: str) -> str:
        if person in PARENTS:
            pair = [choice(GENES, PASSES_ON[genes(parent)]) for parent in PARENTS[person]]
        else:
            pair = [choice(GENES, IN_POPULATION) for _ in range(2)]
        both = "".join(sorted(pair))
        if person in known_genes:
            condition(both == known_genes[person])
        return both

    return exact_reify(lambda: choice(TYPES, SHOWS[genes(person)]))


def main() -> None:
    for known_genes, published in [
        ({}, [0.321809044957, 0.320852692775, 0.197860551517, 0.159477710751]),
        ({"Uwe": "AA"}, [0.438689967666, 0.213085457330, 0.236503769769, 0.111720805235]),
    ]:
        print(f"Linus's type, given {known_genes or 'nothing'}")
        table = blood_type("Linus", known_genes)
        for kind, known in zip(TYPES, published, strict=True):
            print(f"  {kind:2}  {table.prob(kind):.12f} (published: {known:.12f})")


if __name__ == "__main__":
    main()
