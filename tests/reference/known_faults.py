"""The generated models that rtpsim still gets wrong, by the kind of fault. Each must fail until it is removed."""

BY_KIND: dict[str, list[str]] = {
    "a circler among mirrors meets narrow weights of its heading too often": [
        "weights-ux-narrow-circling-neck-reflect-2-aimed-far-once",
    ],
}
KNOWN_FAULTS = {label: kind for kind, labels in BY_KIND.items() for label in labels}
