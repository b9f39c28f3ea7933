"""Plain text as LaTeX that needs no package. It stays text, whatever characters it holds."""

import re
import unicodedata

# Each symbol, and then the name of its command.
_MATH = (
    "αalpha βbeta γgamma δdelta εepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda "
    "μmu µmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φphi ϕphi χchi ψpsi ωomega ΓGamma "
    "ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ℓell ±pm ∓mp ×times "
    "÷div →to ←leftarrow ↔leftrightarrow ⇒Rightarrow ↦mapsto ≤leq ≥geq ≠neq ≈approx ≡equiv ∼sim "
    "∝propto ∞infty ∇nabla ∂partial √surd ∫int ∑sum ∏prod ∈in ∉notin ⊂subset ∪cup ∩cap ∨vee ∧wedge "
    "∀forall ∃exists ∘circ ⋅cdot ·cdot ⊤top ⊥perp ⟨langle ⟩rangle ‖Vert ≪ll ≫gg ∅emptyset"
)
_SYMBOLS = {entry[0]: f"\\{entry[1:]}" for entry in _MATH.split()}
_SYMBOLS |= {char: char for char in "<>|"} | {"−": "-", "′": "'", "″": "''", "°": r"^\circ"}
_COMMANDS = (
    {char: "\\" + char for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "§": r"\S{}"}
    | {"…": r"\dots{}", "€": r"\texteuro{}", "£": r"\pounds{}", "½": r"$\frac12$"}
)
# The combining marks, as in Λ̃ and Ψ̌, and their commands in a formula.
_MARKS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot", "\u030c": "check"}
_MARKS |= {"\u030a": "mathring", "\u0305": "bar"}
# The letters of a style, by a word of their Unicode names. LaTeX itself has no ℝ, so that is bold.
_STYLES = {"SUBSCRIPT": "_{%s}", "SUPERSCRIPT": "^{%s}", "MODIFIER LETTER": "^{%s}"}
_STYLES |= {"DOUBLE-STRUCK": r"\mathbf{%s}", "SCRIPT CAPITAL": r"\mathcal{%s}"}
_STYLES |= {"MATHEMATICAL BOLD": r"\mathbf{%s}", "MATHEMATICAL ITALIC": "%s"}

# The accented letters that pdfLaTeX has in its T1 encoding.
ACCENTED = re.compile("(?![ĦħĸĿŀŉŦŧſ×÷])[À-ſ]")
_LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)  # with its marks


def escape(text: str) -> str:
    """A character that pdfLaTeX lacks shows as its code there, and as itself in XeLaTeX."""
    letters = _LETTER.findall(unicodedata.normalize("NFC", text))
    escaped = "".join(_known(letter) or "".join(map(_one, letter)) for letter in letters)
    return re.sub(r"(?<![\w.-])-(?=\d)", "$-$", escaped)


def has_a_glyph(letter: str) -> bool:
    return bool(_known(letter))


def _one(char: str) -> str:
    return _known(char) or rf"\ifdefined\Umathchar {char}\else U+{ord(char):04X}\fi{{}}"


def _known(letter: str) -> str:
    if letter in _COMMANDS:
        return _COMMANDS[letter]
    if len(letter) == 1 and (letter.isspace() or not letter.isprintable()):
        return " "
    if letter not in _SYMBOLS and (letter.isascii() or ACCENTED.fullmatch(letter)):
        return letter
    return f"${formula}$" if (formula := _formula(letter)) else ""


def _formula(letter: str) -> str:
    """Empty if there is none."""
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.isascii():
        return letter if letter.isalnum() or letter in "+-=()" else ""
    *base, mark = list(unicodedata.normalize("NFD", letter))
    if base and mark in _MARKS and (inner := _formula("".join(base))):
        return rf"\{_MARKS[mark]}{{{inner}}}"
    plain = unicodedata.normalize("NFKC", letter)
    if len(letter) == len(plain) == 1 and plain != letter and (inner := _formula(plain)):
        name = unicodedata.name(letter, "")
        return next((style % inner for word, style in _STYLES.items() if word in name), "")
    return ""
