"""Writes .nl files for tests. An expression is a string of prefix tokens, such as "o2 v0 n3"."""

import struct

import numpy as np

# Hock and Schittkowski's problem 71.
HS71 = """\
g3 1 1 0	# problem hs71
 4 2 1 0 1	# vars, constraints, objectives, ranges, eqns
 2 1	# nonlinear constraints, objectives
 0 0	# network constraints
 4 4 4	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 0 0 0 0 0	# discrete variables
 8 4	# nonzeros in Jacobian, gradients
 0 0	# max name lengths
 0 0 0 0 0	# common exprs
""" + (
    "C0,o2,o2,v0,v1,o2,v2,v3,C1,o54,4,o5,v0,n2,o5,v1,n2,o5,v2,n2,o5,v3,n2,"
    "O0 0,o2,o2,v0,v3,o54,3,v0,v1,v2,x4,0 1,1 5,2 5,3 1,r,2 25,4 40,b,0 1 5,0 1 5,0 1 5,0 1 5,k3,2,4,6,"
    "J0 4,0 0,1 0,2 0,3 0,J1 4,0 0,1 0,2 0,3 0,G0 4,0 0,1 0,2 1,3 0,"
).replace(",", "\n")
HS71_MINIMUM = 17.0140173
HS71_SOLUTION = [1, 4.7429994, 3.8211503, 1.3794082]


def records(
    n, objective="n0", rows=(), *, defined=(), bounds=None, ranges=None, maximize=False, more=(), functions=()
):
    """The header's counts and the records, each a key followed by numbers; a float is a real.

    `f0,2` calls the first of the `functions` with two arguments, and `hword` is a string.
    """

    def expression(text):
        for token in text.split():
            key = token[0] if token[0].isalpha() else ""
            yield key, *map({"n": float, "h": str}.get(key, int), token.removeprefix(key).split(","))

    body = [("F", i, 1, -1, name) for i, name in enumerate(functions)]
    for i, text in enumerate(defined):
        linear, text = text if isinstance(text, tuple) else ({}, text)
        body += [("V", n + i, len(linear), 0), *(("", *pair) for pair in linear.items()), *expression(text)]
    for i, text in enumerate(rows):
        body += [("C", i), *expression(text)]
    body += [("O", 0, int(maximize)), *expression(objective), *more]
    body += [("r",), *(ranges or [("3",)] * len(rows)), ("b",), *(bounds or [("3",)] * n)]
    return (n, len(rows), len(defined), len(functions)), body


def header(form, sizes, arithmetic=0):
    n, m, defined, functions = sizes
    lines = f"{n} {m} 1 0 0,{m} 1,0 0,{n} {n} {n},0 {functions} {arithmetic} 1,0 0 0 0 0,0 0,0 0"
    lines += f",{defined} 0 0 0 0"
    return f"{form}3 1 1 0\n {lines.replace(',', chr(10) + ' ')}\n".encode()


def text(*args, **kwargs):
    sizes, body = records(*args, **kwargs)
    body = [(f"h{len(fields[0])}:", *fields) if key == "h" else (key, *fields) for key, *fields in body]
    lines = (key + " " * key.isdigit() + " ".join(map(str, fields)) + "\n" for key, *fields in body)
    return header("g", sizes) + "".join(lines).encode()


def binary(*args, order="<", form="b", **kwargs):
    """The forms z and h have operator codes of two bytes, and h has other integers of eight."""
    integers = {"s": "h", "l": "i", "o": "i" if form in "bB" else "h"}

    def pack(key, field):
        if isinstance(field, str):
            return (
                pack(key, len(field)) if key == "h" else struct.pack(order + "i", len(field))
            ) + field.encode()
        layout = "d" if isinstance(field, float) else integers.get(key, "q" if form in "hH" else "i")
        return struct.pack(order + layout, field)

    sizes, body = records(*args, **kwargs)
    packed = (key.encode() + b"".join(pack(key, field) for field in fields) for key, *fields in body)
    return header(form, sizes, 1 if order == "<" else 2) + b"".join(packed)


def total(terms):
    terms = list(terms)
    return f"o54 {len(terms)} {' '.join(terms)}"


def whole(lower):
    lower = lower.toarray()
    return lower + np.tril(lower, -1).T
