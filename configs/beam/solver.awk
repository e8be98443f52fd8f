# Stands in for an engineering code: it reads a deck and prints a report.
function fortran(value,    text) {
    text = sprintf("%.12E", value)
    sub("E", "D", text)
    return text
}
$1 == "LENGTH"  { span = $2 }
$1 == "SECTION" { width = $2; depth = $3 }
$1 == "MODULUS" { modulus = $2 }
$1 == "LOAD"    { load = $2 }
END {
    print " CANTILEVER ANALYSIS"
    print " TOTAL MASS (KG)       " fortran(7850 * span * width * depth)
    print " TIP DEFLECTION (MM)   " fortran(4000 * load * span ^ 3 / (modulus * width * depth ^ 3))
}
