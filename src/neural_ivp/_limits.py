"""Sizes past which a problem is refused at once. All lie well above real use."""

FILE_BYTES = 1_000_000
TABLE_BYTES = 100_000_000  # of a CSV file
ENTRIES = 100_000  # keys, values and list items in a file
FORMULA_CHARACTERS = 100_000
NESTING = 50  # brackets within brackets
POWER = 1000  # size of a numerical exponent
COORDINATES = 50_000
COUPLED = 600  # unknowns in one mass matrix
INVARIANTS = 1000  # constraints that the start must be solved for
ORDER = 8  # of a time derivative
INDEX = 3  # of differential-algebraic equations
ELEMENTS = 250_000  # of an array; also the turns of loops, and the terms of a matrix product
DIMENSIONS = 4  # of an array
OPERATIONS = 2_000_000  # in the formulas, and in the equations of motion
DERIVATIVE_OPERATIONS = 200_000  # in primes on let names, beyond 50 for each element
EVENTS = 1000
EVENT_TIMES = 100_000  # under one event's `at`
MEMBERS = 10_000_000  # of a batch
INPUT_ROWS = 1_000_000
