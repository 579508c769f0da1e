"""The manuals' tables, written out apart from the profiles, so that the two can be held against each other.

A number is `register code factor lowest highest`, the limits as words. A limit in brackets names a register,
then what to add to it in this register's own steps. `w` marks a register that can be written.
"""

import re
from decimal import Decimal
from functools import cache
from typing import NamedTuple

_VALVE = """
1792 S4 .1 -450 990; 1793 - .1 -500 700; 1794 S5 .1 -10 600; 1795 - .1 -500 700; 2560 - 1 0 100
2048 - .1 1 250 w; 2051 EPb 1 1 100 w; 2052 EtI 2 0 250 w; 2053 Etd .1 0 100 w; 2054 EOE 1 0 100 w
2055 ESO 1 0 100 w; 2056 ESt 10 0 [2058] w; 2057 EdO 1 0 100 w; 2058 Edt 10 [2056] 50 w; 2059 EHO 1 0 100 w
2060 EP4 .1 -10 [2061] w; 2061 EP2 .2 [2060] 300 w; 2062 CA4 .1 -100 100 w; 2063 CA5 .1 -100 100 w
2064 LSH .1 0 [2048] w; 2065 ELS 1 0 9 w; 2066 SHd 10 0 240 w; 2067 MOP 1 [2070+1] 45 w; 2069 MOd 10 0 240 w
2070 LOP 1 -45 [2067-1] w; 2072 LOd 10 0 240 w
"""
_NUMBERS = {
    "ecp202": """
256 - .1 -450 990; 257 - .1 -450 990; 768 - .1 [787] [788] w; 769 r0 .1 2 100 w; 770 d0 1 0 24 w
771 d2 1 -35 45 w; 772 d3 1 1 240 w; 773 d7 1 0 10 w; 774 F5 1 0 10 w; 775 A1 1 -45 [776-1] w
776 A2 1 [775+1] 99 w; 777 F3 1 0 2 w; 778 F4 1 0 1 w; 779 dE 1 0 1 w; 780 ALd 1 0 240 w; 781 C1 1 0 15 w
782 CAL .1 -100 100 w; 783 doC 1 0 5 w; 784 tdo 1 0 240 w; 785 Fst 1 -45 99 w; 786 Fd 1 1 10 w
787 LSE 1 -45 [788-1] w; 788 HSE 1 [787+1] 99 w; 789 StA 1 -45 99 w; 790 dPo 1 0 1 w; 791 dSE 1 0 1 w
792 dSt 1 -30 30 w; 793 CE1 1 0 240 w; 794 CE2 1 5 240 w; 795 nSC .1 -200 200 w; 796 bEE 1 0 1 w
797 F6 1 0 240 w; 798 F7 1 0 240 w; 512 mOd 1 0 1; 513 d1 1 0 2; 514 dFd 1 0 2; 515 In1 1 -8 8; 516 In2 1 -8 8
517 AU1 1 -6 6; 518 AU2 1 -6 6
""",
    "vt-wellness": """
256 - .1 -450 990; 257 - 1 0 99; 768 - .1 0 [778] w; 769 - 1 0 100 w; 770 dtC .1 2 100 w; 771 dUU 1 1 10 w
772 drA 1 0 120 w; 773 SrA .1 300 990 w; 774 tF 1 0 [775] w; 775 tFm 1 0 720 w; 776 oAp 1 0 1439 w; 777 - 1 0 1 w
778 HSt .1 200 990 w; 779 Ldt 1 1 120 w; 780 Lcy 1 1 4 w; 512 Cat .1 -100 100; 513 CaU 1 -20 20; 514 mOd 1 0 2
515 EnA 1 0 1; 516 EnC 1 0 1; 517 EUm 1 0 1; 1287 - 1 0 119
""",
    "plusr-dl8": "".join(
        f"{255 + n} - .1 -450 990; {511 + n} t{n} 1 0 1; {766 + 2 * n} A{n}1 .1 -450 [{767 + 2 * n}-1] w;"
        f"{767 + 2 * n} A{n}2 .1 [{766 + 2 * n}+1] 990 w;"
        for n in range(1, 9)
    )
    + "784 ALd 1 0 240 w; 785 ALr 1 0 240 w; 786 BEE 1 0 1 w; "
    + "520 tA 1 0 1; 521 SAv 1 0 2; 522 int 1 0 60; 523 ASr 1 0 1",
    "pevs27": _VALVE
    + """
1796 - 10 0 999; 2049 EEV 1 1 7 w; 2050 ErE 1 0 21 w; 2068 EMO 2 0 250 w; 2071 ELO 2 0 250 w; 2073 tPF 1 0 100 w
2074 EPt 1 0 2 w; 2075 In1 1 -3 3 w; 2076 In2 1 -3 3 w; 2077 DO1 1 -2 2 w; 2078 BEE 1 0 1 w; 1536 - 1 0 100 w
2304 tEU 1 -2 21; 2305 LSP 10 0 [2306-1]; 2306 HSP 10 [2305+1] [2307]; 2307 CSP 10 [2306] 999; 2308 Spd 1 1 999
2309 ICF 1 [2310+1] 800; 2310 ICM 1 0 [2309-1]; 2311 dut 1 0 100; 2312 SYN 1 0 3; 2313 CTr 1 0 2; 2562 rEL 1 0 999
""",
    "pev-pulse": _VALVE
    + "2049 ErE 1 0 21 w; 2050 Ect 1 1 20 w; 2068 EMO 1 0 100 w; 2071 ELO 1 0 100 w; 2304 EPP 1 0 1; 2305 dO3 1 -2 2",
}
MODELS = list(_NUMBERS)
# Registers that are neither a number above nor a word of bits, and which tests take up one by one.
ODD = {"vt-wellness": {1024, 1025, 1026, 1027, 1028, 1029, 1281, 1283}, "plusr-dl8": {524}, "pevs27": {2079}}

# From bit 0 up. "." is unused, "+" an input or a relay, "!" an alarm with no code, anything else an alarm's code.
_BITS = {
    "ecp202": {1280: "+ + + + + + +", 1281: "+ + + + + + + +", 1282: "E0 E1 E2 . EH EL Ed E8 Ec E9"},
    "vt-wellness": {
        1280: "+ + + + + + + . + . +",
        1282: "+ + + . + . + + + + +",
        1284: "En EO E1 E2 E3 E4 E5 Eg EU EF . . EnI . E0m Ec1",
        1285: "Ec2 Ec3 . EnU EEU E1U E0U E1U E2U E3U E5U E6U E8U E9U ! !",
        1286: "! . ! ! ! !",
    },
    "plusr-dl8": {
        1280: "+",
        1281: "EP2 EP1 E0 E5 E6 E1 E2 E3 E4 E5 E6 E7 E8 EH1 EH2 EH3",
        1282: "EH4 EH5 EH6 EH7 EH8 EL1 EL2 EL3 EL4 EL5 EL6 EL7 EL8 Eb1 Eb2 Eb3",
    },
    "pevs27": {2561: "+ E4 E5 LSH MOP LOP ! . + + +"},
    "pev-pulse": {2561: "+ E4 E5 LSH MOP LOP ! . + +"},
}
SWITCHES = {"ecp202": 3, "vt-wellness": 4, "plusr-dl8": 8, "pevs27": 0, "pev-pulse": 0}


class Row(NamedTuple):
    register: int
    code: str | None
    factor: Decimal
    low: str
    high: str
    writable: bool


@cache
def rows(model):
    found = {}
    for text in filter(str.strip, re.split("[;\n]", _NUMBERS[model])):
        register, code, factor, low, high, *mark = text.split()
        found[int(register)] = Row(int(register), code.strip("-") or None, Decimal(factor), low, high, bool(mark))
    return found


def limits(model, register, words):
    """The lowest and the highest word, as signed numbers, with the other registers as they are in `words`."""
    table = rows(model)
    row = table[register]

    def resolve(limit, rounding):
        if not (match := re.fullmatch(r"\[(\d+)([+-]\d)?\]", limit)):
            return int(limit)
        other = int.from_bytes(words[int(match[1])].to_bytes(2), signed=True) * table[int(match[1])].factor
        return int((other / row.factor).to_integral_value(rounding)) + int(match[2] or 0)

    low = resolve(row.low, "ROUND_CEILING")
    return max(low, 0) if register == 2061 else low, resolve(row.high, "ROUND_FLOOR")  # EP2 has no sign


def bits(model):
    """Register, bit and mark of each bit in use."""
    marked = ((register, marks.split()) for register, marks in _BITS[model].items())
    return [(register, bit, mark) for register, marks in marked for bit, mark in enumerate(marks) if mark != "."]
