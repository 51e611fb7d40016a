"""The generated models that rtpsim still gets wrong, by the kind of fault. Each must fail until it is removed."""

BY_KIND = {
    "'set' on a wall does not act on a diffusing walker": [
        "set_on_arrival-offset-kink-resting-disk-reflect-3-spread-metres-once",
        "set_on_arrival-t-bare-diffusing-slit-reflect-2-aimed-plain-once",
        "set_on_arrival-t-bare-diffusing-trap_in_slit-reflect-1-aimed-plain-once",
    ],
    "in a long run, steps are forced over a narrow barrier": [
        "barrier-x-narrow-diffusing-free-reflect-1-aimed-plain-late",
    ],
    "a heading that is turned steadily gains on a wall that aligns it": [
        "angular_speed-clock-bare-circling-slit-align-2-aimed-plain-once",
    ],
    "a large constant part loosens the steps of an integral": [
        "change-age-large-circling-neck-reflect-2-aimed-far-once",
        "change-r-large-straight-slit-reflect-1-spread-metres-once",
        "change-x-large-diffusing-free-reflect-3-aimed-far-once",
        "change-x-large-diffusing-trap-reflect-2-aimed-plain-once",
        "change-x-large-straight-trap-reflect-3-aimed-metres-once",
        "change-x-large-straight-trap_in_slit-reflect-2-aimed-plain-once",
    ],
    "a record is seen only at the ends of steps, or is taken as constant within them": [
        "brown_berg-record-kink-barely_wobbling-slit-reflect-2-aimed-far-often",
        "celani-record-narrow-resting-trap-reflect-2-aimed-far-once",
        "change-record-jump-straight-slit-slide-3-near-metres-once",
        "rate-record-smooth-straight-slit-reflect-2-aimed-metres-once",
        "records-record-bare-tumbling-trap-reflect-1-aimed-far-once",
        "reset-record-narrow-straight-disk-reflect-2-spread-plain-once",
        "speed-record-smooth-straight-slit-reflect-3-aimed-far-once",
        "weights-record-smooth-straight-slit-reflect-1-aimed-metres-once",
        "weights-record-table-straight-disk-reflect-2-spread-plain-once",
    ],
    "a record misses a bounce": [
        "records-x-bare-barely_wobbling-slit-reflect-2-aimed-far-once",
    ],
    "a record of a condition is seen only at the ends of steps": [
        "records-theta-band-barely_wobbling-free-reflect-2-aimed-far-once",
        "records-x-band-straight-free-reflect-1-aimed-metres-once",
    ],
    "a record of the heading has no bridge": [
        "records-theta-bare-barely_wobbling-free-reflect-2-aimed-plain-once",
        "records-theta-narrow-barely_wobbling-neck-reflect-2-aimed-metres-once",
    ],
    "a rule's weights do not see the walker as it is on arrival": [
        "weights-clock-band-tumbling-channel-reflect-2-near-plain-once",
        "weights-clock-smooth-straight-slit-reflect-1-aimed-metres-once",
        "weights-t-jump-straight-trap_in_slit-reflect-3-aimed-far-once",
        "weights-ux-narrow-circling-neck-reflect-2-aimed-far-once",
    ],
    "a step that bounces keeps its first speed": [
        "speed-ux-smooth-straight-slit-reflect-2-aimed-far-once",
    ],
    "a table's slope is not that of its values": [
        "diffusivity-y-table-diffusing-channel-slide-2-aimed-plain-once",
    ],
    "an offset loosens the steps of a variable": [
        "change-offset-large-diffusing-free-reflect-3-spread-far-once",
        "rate-offset-smooth-straight-slit-reflect-2-aimed-far-once",
        "set_on_entry-offset-band-tumbling-neck-reflect-2-aimed-far-once",
        "set_on_entry-offset-smooth-straight-slit-reflect-1-aimed-far-once",
        "set_on_reset-offset-kink-tumbling-trap-reflect-2-spread-far-once",
        "weights-offset-smooth-straight-slit-reflect-3-aimed-plain-once",
    ],
    "diffusing walkers pile up in a straight channel": [
        "nowhere-x-bare-diffusing-channel-reflect-2-spread-far-once",
    ],
    "records are drawn from free and independent bridges over a long step": [
        "records-x-bare-diffusing-free-reflect-2-aimed-far-once",
        "records-x-bare-diffusing-trap-reflect-3-aimed-far-once",
    ],
    "steps grow too long for a stiff variable": [
        "celani-stiff-band-straight-neck-reflect-2-spread-far-often",
        "records-stiff-steep-straight-trap-reflect-3-near-far-once",
        "rotational_diffusivity-stiff-jump-tumbling-neck-scatter-2-aimed-far-once",
        "weights-stiff-smooth-barely_wobbling-disk-reflect-2-near-far-often",
    ],
    "taxis misses a jump of the attractant, or a change that comes through a variable": [
        "brown_berg-clock-bare-circling-free-reflect-2-aimed-metres-once",
        "brown_berg-clock-bare-straight-free-reflect-1-aimed-far-once",
        "brown_berg-offset-band-diffusing-free-reflect-2-aimed-far-once",
        "brown_berg-stiff-bare-jiggling-free-reflect-2-aimed-plain-once",
        "brown_berg-x-band-circling-disk-enter-2-aimed-plain-once",
        "celani-clock-bare-circling-free-reflect-2-aimed-metres-once",
        "celani-clock-bare-straight-free-reflect-2-aimed-plain-once",
        "celani-clock-jump-circling-slit-absorb-2-near-plain-once",
    ],
}
KNOWN_FAULTS = {label: kind for kind, labels in BY_KIND.items() for label in labels}
