"""The text of the exported C, with gaps for its name, sizes and tables."""

from string import Template

HEADER = Template("""\
/* The explicit solution of a parametric QP, in $regions regions. Written by tieline.
 *
 * It is C99, calls nothing, allocates nothing, and may be called from any number of threads.
 *
 * Memory:      $table_bytes bytes of constant tables, and $stack_bytes bytes of local variables.
 * Worst case:  $multiply_adds multiply-adds, and $comparisons comparisons of real numbers.
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

typedef $real ${name}_real;

#define ${NAME}_PARAMETERS $parameters
#define ${NAME}_OUTPUTS $outputs

/* $no_region */
#define ${NAME}_NO_REGION (-1)
/* theta is outside the parameter set, or is not a number. */
#define ${NAME}_OUTSIDE (-2)

/* Sets `out` to the solution at `theta`, and returns the number of its region.
 * Or returns one of the negative codes above, and leaves `out` as it was.
 *
 * A point that is in no region takes the nearest, if that is within $tolerance half-widths of the parameters' box.
 *
$legend
 */
long ${name}_evaluate(const ${name}_real theta[${NAME}_PARAMETERS], ${name}_real out[${NAME}_OUTPUTS]);

#ifdef __cplusplus
}
#endif

#endif
""")

SOURCE = Template("""\
/* Written by tieline. $name.h says how to call it. */
#include "$name.h"

#include <stdint.h>

typedef ${name}_real real;

enum { P = ${NAME}_PARAMETERS, WALLS = $walls, ROOT = $root, LINEAR = $linear, VALUE = $value };

static const real tolerance = $tolerance_literal;

/* A row holds a coefficient for each entry of t = theta - origin, and then a constant. */
$tables

static real apply(const real *row, const real *t)
{
    real sum = row[P];
    for (int k = 0; k < P; k++) sum += row[k] * t[k];
    return sum;
}

/* Goes down a binary tree, in which a negative child is a leaf, and tries the leaf's regions in turn. */
static long locate(const real *t)
{
    long node = ROOT, nearest = ${NAME}_NO_REGION;
    real least = tolerance;
    while (node >= 0) node = children[node][apply(planes[node], t) > 0];
    for (long i = leaf_starts[-1 - node]; i < leaf_starts[-node] && least > 0; i++) {
        const long region = candidates[i];
        real worst = 0;
        for (long f = facet_starts[region]; f < facet_starts[region + 1] && worst < least; f++) {
            const real level = apply(facets[f], t);
            if (level > worst) worst = level;
        }
        if (worst < least) {
            least = worst;
            nearest = region;
        }
    }
    return nearest;
}

long ${name}_evaluate(const real theta[${NAME}_PARAMETERS], real out[${NAME}_OUTPUTS])
{
    real t[P];
    for (int k = 0; k < P; k++) {
        if (!(lower[k] <= theta[k] && theta[k] <= upper[k])) return ${NAME}_OUTSIDE;
        t[k] = theta[k] - origin[k];
    }
    for (int i = 0; i < WALLS; i++) {
        if (apply(walls[i], t) > tolerance) return ${NAME}_OUTSIDE;
    }
    const long region = locate(t);
    if (region < 0) return region;

    const real (*law)[P + 1] = laws[law_of[region]];
    for (int j = 0; j < LINEAR; j++) out[j] = apply(law[j], t);
    for (int j = LINEAR; j < LINEAR + VALUE; j++) { /* the value is quadratic: its last P + 1 rows make one more */
        out[j] = apply(law[j + P], t);
        for (int k = 0; k < P; k++) out[j] += apply(law[j + k], t) * t[k];
    }
    return region;
}
""")
