"""The operations of a traced program."""

from enum import StrEnum, auto


class Op(StrEnum):
    # These read nothing, so they are rebuilt wherever they are needed.
    CONSTANT = auto()
    ARANGE = auto()
    LENGTH = auto()
    # Elementwise.
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATIVE = auto()
    ABS = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    AND = auto()
    OR = auto()
    NOT = auto()
    WHERE = auto()
    COPY = auto()
    # Reductions.
    SUM = auto()
    MAX = auto()
    MIN = auto()
    ANY = auto()
    ALL = auto()
    ARGMAX = auto()
    # Moving entries.
    INPUT = auto()
    OUTPUT = auto()
    SLICE = auto()
    CONCAT = auto()
    TAKE = auto()
    PUT = auto()
    PLACE = auto()
    RUNNING_TOTAL = auto()
    # A loop, a value that it carries, and that value at its end.
    LOOP = auto()
    CARRIED = auto()
    RESULT = auto()
    # On a matrix.
    PRODUCT = auto()
    SCALE = auto()
    SIFT = auto()
    PATCH = auto()
    EXPAND = auto()
    TURN = auto()
    ROW = auto()
    ROWS_AT = auto()
    MINUS_OUTER = auto()
    FACTOR = auto()
    SOLVE = auto()
    # On a shared matrix and one member's changes to it.
    INDEX_LINES = auto()
    NO_CHANGES = auto()
    ONE_MORE_CHANGE = auto()
    CHANGED_PRODUCT = auto()
    CHANGED_ROW = auto()
    # Memory that is not initialised, and a call of one of the plain loops' routines.
    BLOCK = auto()
    CALL = auto()


GENERATED = {Op.CONSTANT, Op.ARANGE, Op.LENGTH}
COMPARISONS = {Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.NOT_EQUAL}
LOGICAL = {Op.AND, Op.OR, Op.NOT}
ELEMENTWISE = {Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.NEGATIVE, Op.ABS, Op.MAXIMUM}
ELEMENTWISE |= {Op.MINIMUM, Op.SQRT, Op.EXP, Op.LOG, Op.WHERE, Op.COPY}
ELEMENTWISE |= COMPARISONS | LOGICAL | GENERATED
REDUCTIONS = {Op.SUM, Op.MAX, Op.MIN, Op.ANY, Op.ALL, Op.ARGMAX}
