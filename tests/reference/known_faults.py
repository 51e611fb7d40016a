"""The generated models that rtpsim still gets wrong, by the kind of fault.

Each must fail until it is removed.
"""

BY_KIND: dict[str, list[str]] = {
    (
        "a mirror turns the heading of the middle of a step, and chaos among mirrors magnifies "
        "that in a circler"
    ): [
        "weights-ux-narrow-circling-neck-reflect-2-aimed-far-once",
    ],
}
KNOWN_FAULTS = {label: kind for kind, labels in BY_KIND.items() for label in labels}
