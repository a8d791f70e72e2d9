"""The bounded retransmission protocol, from the PRISM benchmark suite.

A file goes out in chunks. The line loses 2% of the chunks and 1% of the acknowledgements. The
sender tries each chunk again a few times, and then gives up. How often does that happen?
"""

from functools import partial

from kakuritu import exact_reify, flip

PUBLISHED = {(16, 2): 4.2333e-4, (64, 5): 4.4821e-8}


def gives_up(chunks: int, retries: int) -> bool:
    for _ in range(chunks):
        tries = 1
        while not (flip(0.98) and flip(0.99)):
            if tries > retries:
                return True
            tries += 1
    return False


def main() -> None:
    for (chunks, retries), published in PUBLISHED.items():
        p = exact_reify(partial(gives_up, chunks, retries)).prob(True)
        print(f"{chunks} chunks, {retries} retries: {p:.4e} (published: {published:.4e})")


if __name__ == "__main__":
    main()
