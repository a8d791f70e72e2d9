"""The bounded retransmission protocol, from the PRISM benchmark suite.

A file goes out in chunks. The line loses 2% of the chunks and 1% of the acknowledgements. The
sender tries each chunk again a few times, and then gives up. How often does that happen, and
how long does a file take?
"""

from functools import partial

from kakuritu import expectation, flip

PUBLISHED = {(16, 2): 4.2333e-4, (64, 5): 4.4821e-8}


def send(chunks: int, retries: int) -> tuple[bool, int]:
    """Say whether the sender gives up, and how many tries it has made in all."""
    time = 0
    for _ in range(chunks):
        for _ in range(1 + retries):
            time += 1
            if flip(0.98) and flip(0.99):
                break
        else:
            return True, time
    return False, time


def mean_time(chunks: int, retries: int) -> float:
    """By two geometric series: the tries for one chunk, and the chunks that are begun."""
    lost = 1 - 0.98 * 0.99
    fails = lost ** (1 + retries)
    return (1 - fails) / (1 - lost) * sum((1 - fails) ** n for n in range(chunks))


def main() -> None:
    for (chunks, retries), published in PUBLISHED.items():
        p, time = expectation(partial(send, chunks, retries))
        print(f"{chunks} chunks, {retries} retries: {p:.4e} (published: {published:.4e})")
        print(f"    in {time:.6f} tries (known: {mean_time(chunks, retries):.6f})")


if __name__ == "__main__":
    main()
