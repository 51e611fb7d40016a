"""One PTX instruction as C++. An instruction or a modifier that is not listed here is an error."""

import re

TYPE = re.compile(r"[usb](8|16|32|64)|f32|f64|pred")
DIRECTED = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
# One memory, and one thread at a time: state spaces, cache hints and orderings change nothing.
MEMORY = {
    "global",
    "shared",
    "local",
    "const",
    "param",
    "nc",
    "volatile",
    "relaxed",
    "acquire",
    "release",
    "acq_rel",
    "cta",
    "gpu",
    "sys",
}
# Formulas in the operands a, b, c and d of type T, which has N bits. W is twice as wide, and @ is
# "f" for float32.
ANY = {
    "add": "a + b",
    "sub": "a - b",
    "neg": "-a",
    "min": "least(a, b)",
    "max": "most(a, b)",
    "selp": "c ? a : b",
}
FLOATS = ANY | {
    "mul": "a * b",
    "div": "a / b",
    "div.full": "a / b",
    "div.approx": "a * ftz(1 / b)",
    "fma": "__builtin_fma@(a, b, c)",
    "abs": "__builtin_fabs@(a)",
    "copysign": "__builtin_copysign@(b, a)",
    "rcp": "1 / a",
    "rcp.approx": "1 / a",
    "sqrt": "__builtin_sqrt@(a)",
    "sqrt.approx": "__builtin_sqrt@(a)",
    "rsqrt.approx": "1 / __builtin_sqrt(a)",
    "ex2.approx": "__builtin_exp2@(a)",
    "lg2.approx": "__builtin_log2@(a)",
    "tanh.approx": "__builtin_tanh@(a)",
    "sin.approx": "__builtin_sin@(a)",
    "cos.approx": "__builtin_cos@(a)",
    "min.NaN": "a != a || b != b ? a + b : least(a, b)",
    "max.NaN": "a != a || b != b ? a + b : most(a, b)",
}
INTEGERS = ANY | {
    "mul.lo": "a * b",
    "mul.hi": "(W)a * b >> N",
    "mul.wide": "(W)a * b",
    "mad.lo": "a * b + c",
    "mad.wide": "(W)a * b + c",
    "mad.hi": "((W)a * b >> N) + c",
    "div": "b ? (W)a / b : -1",
    "rem": "b ? (W)a % b : a",
    "abs": "a < 0 ? -a : a",
    "and": "a & b",
    "or": "a | b",
    "xor": "a ^ b",
    "not": "N == 1 ? !a : ~a",
    "shl": "b < N ? a << b : 0",
    "shr": "b < N ? a >> b : a < 0 ? -1 : 0",
    "shf.l.wrap": "((W)b << N | a) << c % N >> N",
    "shf.l.clamp": "((W)b << N | a) << least(c, 32u) >> N",
    "shf.r.wrap": "((W)b << N | a) >> c % N",
    "shf.r.clamp": "((W)b << N | a) >> least(c, 32u)",
    "popc": "__builtin_popcountl(a)",
    "clz": "a ? __builtin_clzl(a) - 64 + N : N",
    "prmt": "permuted(a, b, c)",
    "bfe": "field(a, b & 255, c & 255)",
    "bfi": "b ^ (W)field<T>(a ^ b >> c, 0, d) << c",
}
CHAINS = {
    "add{}": "a, b, 1",
    "sub{}": "a, b, -1",
    "mad{}.lo": "a * b, c, 1",
    "mad{}.hi": "(W)a * b >> N, c, 1",
}
for form, terms in CHAINS.items():  # sums that take a carry (c), give one (.cc), or both
    for takes, gives in (("", ".cc"), ("c", ""), ("c", ".cc")):
        INTEGERS[form.format(takes) + gives] = f"chained(N, {terms}, {len(takes)}, {len(gives)})"
OTHER_TYPES = {
    "selp": "T T pred",
    "shl": "T u32",
    "shr": "T u32",
    "mad.wide": "T T W",
    "bfe": "T u32 u32",
}
ORDERED = {
    "eq": "a == b",
    "ne": "a < b || a > b",
    "lt": "a < b",
    "le": "a <= b",
    "gt": "a > b",
    "ge": "a >= b",
}
TESTS = ORDERED | {f"{name}u": f"{test} || a != a || b != b" for name, test in ORDERED.items()}
TESTS |= {
    "lo": "a < b",
    "ls": "a <= b",
    "hi": "a > b",
    "hs": "a >= b",
    "nan": "a != a || b != b",
    "num": "a == a && b == b",
}
ATOMIC = {name: INTEGERS[name] for name in ("add", "min", "max", "and", "or", "xor")} | {
    "exch": "b",
    "cas": "a == b ? c : a",
}
VOTES = {"any": "ballot({}, {}) != 0", "all": "!ballot(!{}, {})", "ballot": "ballot({}, {})"}


class Unknown(Exception):
    pass


def c_type(name):
    return name.replace("b", "u")


def value(operand):
    """The raw bits of a register or a number, or the address of a variable."""
    if special := re.fullmatch(r"%(n?tid|n?ctaid)\.([xyz])", operand):
        return f"here.{special[1]}[{'xyz'.index(special[2])}]"
    if operand[0] == "[":
        return " + ".join(map(value, operand[1:-1].split("+")))
    if re.fullmatch(r"0[fd][0-9A-F]+|-?\d+U?|0[xX]\w+", operand):
        return re.sub("^0[fd]", "0x", operand).rstrip("U") + "ul"
    if operand[0] == "!":
        return "!" + value(operand[1:])
    return "here.laneid" if operand == "%laneid" else f"raw({identifier(operand)})"


def identifier(name):
    return name.replace("%", "r_") if name[0] == "%" else "v_" + name


def listed(operand):
    return operand.strip("{}()").split(",") if operand.strip("{}()") else []


def put(register, raw):
    return "" if register == "_" else f"{identifier(register)} = {raw};"


def computed(formula, kind, made, target, operands, flags, kinds=None):
    """A formula of operands of type `kind`, with the rounding, flushing and saturation that `flags`
    ask for.
    """
    size = 1 if kind == "pred" else int(kind[1:])
    wide = f"{kind[0]}{2 * size}" if kind[0] in "us" else kind
    rounding = [DIRECTED[flag] for flag in flags if flag in DIRECTED]
    text = f"{{ typedef {kind} T; typedef {wide} W; const int N = {size};"
    for name, operand, each in zip("abcd", operands, (kinds or "T T T T").split(), strict=False):
        flush = "ftz" if "ftz" in flags and kind[0] == "f" else ""
        text += (
            f" {'volatile ' if rounding else ''}{each} {name} = "
            f"{flush}(as<{each}>({value(operand)}));"
        )
    formula = f"({made})({formula.replace('@', 'f' if kind == 'f32' else '')})"
    formula = f"ROUNDED({rounding[0]}, {formula})" if rounding else formula
    for flag in ("ftz", "sat"):
        formula = f"{flag}({formula})" if flag in flags and made[0] == "f" else formula
    return f"{text} {put(target, f'bits({formula})')} }}"


def instruction(opcode, operands):
    base, *parts = opcode.split(".")
    kinds = [c_type(part) for part in parts if TYPE.fullmatch(part)]
    kind, floats = kinds[-1] if kinds else "", any(each[0] == "f" for each in kinds)
    flags = [part for part in parts if floats and part in {"rn", "ftz", "sat", *DIRECTED}]
    accesses = base in ("ld", "st", "atom", "red", "cvta")
    rest = [
        part
        for part in parts
        if not (TYPE.fullmatch(part) or part in flags or (accesses and part in MEMORY))
    ]
    name, (target, *sources) = ".".join([base, *rest]), operands or [""]
    match [base, *rest]:
        case ["ld" | "st"] | ["ld" | "st", "v2" | "v4" | "v8"]:
            address, items = (
                (sources[0], listed(target)) if base == "ld" else (target, listed(sources[0]))
            )
            moves = (
                put(x, f"bits(p[{n}])") if base == "ld" else f"p[{n}] = as<{kind}>({value(x)});"
                for n, x in enumerate(items)
            )
            return f"{{ auto p = at<{kind}>({value(address)}, {len(items)}); {' '.join(moves)} }}"
        case ["atom" | "red", operation] if operation in ATOMIC:
            target, address, *sources = operands if base == "atom" else ["_", *operands]
            update = computed(
                ATOMIC[operation],
                kind,
                kind,
                "new",
                ["old", *sources],
                ["ftz"] if kind == "f32" else [],
            )
            fetch = f"auto p = at<{kind}>({value(address)}, 1); u64 v_old = bits(*p), v_new;"
            return f"{{ {fetch} {update} *p = as<{kind}>(v_new); {put(target, 'v_old')} }}"
        case ["mov"] if target[0] == "{":
            size = int(kind[1:]) // len(listed(target))
            return " ".join(
                put(x, f"{value(sources[0])} >> {n * size}") for n, x in enumerate(listed(target))
            )
        case ["mov"] if sources[0][0] == "{":
            size = int(kind[1:]) // len(listed(sources[0]))
            return put(
                target,
                " | ".join(
                    f"(u64)(u{size}){value(x)} << {n * size}"
                    for n, x in enumerate(listed(sources[0]))
                ),
            )
        case ["mov"] | ["cvta"] | ["cvta", "to"]:
            return put(target, value(sources[0]))
        case ["cvt"] if kinds[0][0] == "f" or not floats:
            return computed("a", kind, kinds[0], target, sources, flags)
        case ["cvt", how] if how in WHOLE:
            whole = f"__builtin_{WHOLE[how]}@(a)"
            return computed(
                whole if kinds[0][0] == "f" else f"clamped<{kinds[0]}>({whole})",
                kind,
                kinds[0],
                target,
                sources,
                flags,
            )
        case ["setp", test] if test in TESTS:
            return computed(TESTS[test], kind, "pred", target, sources, flags)
        case ["setp", test, "and" | "or" | "xor" as join] if test in TESTS:
            formula = f"(bool)({TESTS[test]}) {join} c"  # which C++ spells so too
            return computed(formula, kind, "pred", target, sources, flags, "T T pred")
        case ["shfl", "sync", "up" | "down" | "bfly" | "idx" as mode]:
            lanes, _, inside = target.partition("|")
            fetch = f"u64 x = shuffled('{mode[0]}', {', '.join(map(value, sources))});"
            return f"{{ {fetch} {put(lanes, '(u32)x')} {put(inside or '_', 'x >> 32')} }}"
        case ["vote", "sync", how] if how in VOTES:
            return put(target, VOTES[how].format(*map(value, sources)))
        case ["match", "any", "sync"] if kind == "u32":
            return put(target, f"matching({', '.join(map(value, sources))})")
        case ["redux", "sync", how] if how in ATOMIC and not floats:
            fold = f"[]({kind} a, {kind} b) {{ return {ATOMIC[how]}; }}"
            return put(target, f"reduced<{kind}>({', '.join(map(value, sources))}, {fold})")
        case ["bar" | "barrier", "sync"] if operands == ["0"]:
            return "barrier();"
        case ["bar", "warp", "sync"]:
            return f'meet({value(target)}, 0, "bar.warp");'
        case ["bra"] | ["bra", "uni"]:
            return f"goto {identifier(target)};"
        case ["call"] | ["call", "uni"]:
            results, function, given = operands if target[0] == "(" else ["()", *operands]
            arguments = map(identifier, listed(results) + listed(given))
            return f"{identifier(function)}({', '.join(arguments)});"
        case ["ret"]:
            return "return;"
        case ["trap"]:
            return 'fault(719, "trap");'
        case [
            "griddepcontrol",
            "wait" | "launch_dependents",
        ]:  # the kernel before this one has always ended
            return ";"
    if name not in (table := FLOATS if floats else INTEGERS) or len(kinds) != 1:
        raise Unknown(f"the instruction {opcode}")
    return computed(
        table[name],
        kind,
        "W" if "wide" in rest else kind,
        target,
        sources,
        flags,
        OTHER_TYPES.get(name),
    )
