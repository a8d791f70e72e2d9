"""The chains of `models/markov.py`, and Pig, in the PRISM language for the Storm model checker."""

import tempfile
from pathlib import Path

import stormpy

from bench.models import markov


def _probability(lines: list[str], event: str) -> float:
    return _answer(["dtmc", *lines], f"P=? [F {event}]")


def _answer(lines: list[str], question: str) -> float:
    """Parse, build and solve, with Storm's default settings."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.pm")
        path.write_text("\n".join(lines))
        program = stormpy.parse_prism_program(str(path))
    [query] = stormpy.parse_properties(question, program)
    model = stormpy.build_model(program, [query])
    result = stormpy.model_checking(model, query)
    return result.get_value(model.initial_states[0])


def retransmission(chunks: int) -> float:
    again = "(tries'=tries+1)&(arrived'=false)"
    sending = f"chunk<{chunks} & tries<{markov.TRIES}"
    frame, ack = markov.FRAME_LOST, markov.ACK_LOST
    lines = [
        "module sender",
        f"chunk : [0..{chunks}]; tries : [0..{markov.TRIES}]; arrived : bool;",
        f"[] {sending} & !arrived -> {frame}:{again} + 1-{frame}:(arrived'=true);",
        f"[] {sending} & arrived -> {ack}:{again}",
        f"    + 1-{ack}:(chunk'=chunk+1)&(tries'=0)&(arrived'=false);",
        "endmodule",
    ]
    return _probability(lines, f"tries={markov.TRIES}")


def crowds(size: int, messages: int) -> float:
    corrupt, forward, done = markov.CORRUPT, markov.FORWARD, "(sent'=sent+1)&(holder'=0)"
    onward = " + ".join(f"(1-{corrupt})*{forward}/{size}:(holder'={n})" for n in range(size))
    lines = [
        "module crowd",
        f"sent : [0..{messages}]; holder : [0..{size - 1}];",
        *(f"seen{n} : [0..{messages}];" for n in range(size)),
        *(
            f"[] sent<{messages} & holder={n} & seen{n}<{messages} -> "
            f"{corrupt}:(seen{n}'=seen{n}+1)&{done} + "
            f"(1-{corrupt})*(1-{forward}):{done} + {onward};"
            for n in range(size)
        ),
        "endmodule",
    ]
    return _probability(lines, f"sent={messages} & seen0>1")


def walk(side: int) -> float:
    moves = " + ".join(f"0.25:(x'=x+({dx}))&(y'=y+({dy}))" for dx, dy in markov.STEPS)
    lines = [
        "module walker",
        f"x : [-1..{side}] init {side // 3}; y : [-1..{side}] init {side // 2};",
        f"[] x>=0 & x<{side} & y>=0 & y<{side} -> {moves};",
        "endmodule",
    ]
    return _probability(lines, "x<0")


def tandem(room: int) -> float:
    arrival, transfer, departure = markov.RATES
    lines = [
        "module queues",
        f"a : [0..{room}] init 1; b : [0..{room}];",
        f"[] a+b>0 & b<{room} -> {arrival}:(a'=min(a+1,{room}))",
        f"    + {transfer}:(a'=max(a-1,0))&(b'=b+min(a,1)) + {departure}:(b'=max(b-1,0));",
        "endmodule",
    ]
    return _probability(lines, f"b={room}")


def herman(size: int) -> float:
    has_token = [f"x{n}=x{(n - 1) % size}" for n in range(size)]
    lines = [f"formula tokens = {' + '.join(f'({test}?1:0)' for test in has_token)};"]
    for n, test in enumerate(has_token):
        lines += [
            f"module process{n} x{n} : [0..1] init 1;",
            f"[step] tokens>1 & {test} -> 0.5:(x{n}'=0) + 0.5:(x{n}'=1);",
            f"[step] tokens>1 & !({test}) -> (x{n}'=x{(n - 1) % size});",
            "endmodule",
        ]
    return _probability(lines, f"tokens=1 & {has_token[0]}")


def pig(goal: int) -> float:
    playing = f"score+held<{goal}"
    faces = " + ".join(f"1/6:(held'=held+{face})" for face in range(2, 7))
    lines = [
        "mdp module player",
        f"score : [0..{goal}]; held : [0..{goal + 6}];",
        f"[roll] {playing} -> 1/6:(held'=0) + {faces};",
        f"[hold] {playing} & held>0 -> (score'=score+held)&(held'=0);",
        "endmodule",
        'rewards "turns" [roll] held=0 : 1; endrewards',
    ]
    return _answer(lines, f"Rmin=? [F score+held>={goal}]")
