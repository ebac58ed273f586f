/* Loops over dense panels. dense.h includes this once for each width of vector.

   A panel is some columns of L, stored one after the other with `height` entries each. Its top is square,
   with the inverse of D on the diagonal and nothing of use above. */

#ifdef LANES

/* out = a b' on `vectors` vectors of rows and STRIP columns, all kept in registers. */
TARGET UNROLLED void NAMED(tile)(double *out, ptrdiff_t out_step, const double *a, ptrdiff_t a_step,
                                 const double *b, ptrdiff_t b_step, const int vectors, int depth) {
    VECTOR sum[STRIP][3];
    for (int j = 0; j < STRIP; j++)
        for (int i = 0; i < vectors; i++) sum[j][i] = ALL(0.0);
    for (int k = 0; k < depth; k++, a += a_step, b += b_step)
        for (int j = 0; j < STRIP; j++)
            for (int i = 0; i < vectors; i++)
                sum[j][i] = ADD_PRODUCT(sum[j][i], LOAD(a + i * LANES), ALL(b[j]));
    for (int j = 0; j < STRIP; j++)
        for (int i = 0; i < vectors; i++) STORE(out + j * out_step + i * LANES, sum[j][i]);
}

/* out = a b' for STRIP rows of b. The rows of a and of out are rounded up to whole vectors. */
TARGET static void NAMED(multiply)(double *out, ptrdiff_t out_step, const double *a, ptrdiff_t a_step,
                                   const double *b, ptrdiff_t b_step, int rows, int depth) {
    for (; rows > 2 * LANES; rows -= 3 * LANES, a += 3 * LANES, out += 3 * LANES)
        NAMED(tile)(out, out_step, a, a_step, b, b_step, 3, depth);
    if (rows > LANES)
        NAMED(tile)(out, out_step, a, a_step, b, b_step, 2, depth);
    else if (rows > 0)
        NAMED(tile)(out, out_step, a, a_step, b, b_step, 1, depth);
}

/* Column `first + done` of L D and of L. What the columns before `first` take from it waits in `scaled`. */
TARGET UNROLLED double NAMED(column)(double *panel, ptrdiff_t height, double *scaled, ptrdiff_t step,
                                     int first, const int done) {
    const int k = first + done;
    const double *before = scaled + first * step;
    double *column = panel + k * height, *kept = scaled + k * step;
    double pivot = first ? column[k] - kept[k] : column[k];
    VECTOR share[STRIP];
    for (int j = 0; j < done; j++) {
        double entry = before[j * step + k] * panel[(first + j) * (height + 1)];
        pivot -= entry * before[j * step + k];
        share[j] = ALL(-entry);
    }
    const double inverse = 1 / pivot;
    for (ptrdiff_t i = first; i < height; i += LANES) {
        const int whole = i + LANES <= height;
        VECTOR v = whole ? LOAD(column + i) : LOAD_FIRST(column + i, height - i);
        if (first) v = MINUS(v, LOAD(kept + i));
        for (int j = 0; j < done; j++) v = ADD_PRODUCT(v, share[j], LOAD(before + j * step + i));
        STORE(kept + i, v);
        v = TIMES(v, ALL(inverse));
        if (whole)
            STORE(column + i, v);
        else
            STORE_FIRST(column + i, v, height - i);
    }
    column[k] = inverse;
    return pivot;
}

/* Turns a panel of the matrix into one of L, and leaves L D in `scaled`.
   Returns the number of negative pivots, or -1 if one is zero or not finite. */
TARGET static int NAMED(eliminate)(double *panel, ptrdiff_t height, int width, double *scaled,
                                   ptrdiff_t step) {
    int negative = 0;
    for (int first = 0; first < width; first += STRIP) {
        if (first)
            NAMED(multiply)(scaled + first * (step + 1), step, scaled + first, step, panel + first, height,
                            (int)height - first, first);
#pragma GCC unroll 8
        for (int done = 0; done < STRIP; done++) {
            if (first + done == width) break;
            double pivot = NAMED(column)(panel, height, scaled, step, first, done);
            if (pivot == 0 || !isfinite(pivot)) return -1;
            negative += pivot < 0;
        }
    }
    return negative;
}

/* v -= share u */
TARGET static void NAMED(subtract)(double *v, double share, const double *u, int size) {
    for (; size >= LANES; size -= LANES, v += LANES, u += LANES)
        STORE(v, ADD_PRODUCT(LOAD(v), ALL(-share), LOAD(u)));
    if (size) STORE_FIRST(v, ADD_PRODUCT(LOAD_FIRST(v, size), ALL(-share), LOAD_FIRST(u, size)), size);
}

/* v[places] -= u, for rising places. */
TARGET static void NAMED(scatter)(double *v, const int *places, const double *u, int size) {
    for (; size >= LANES; size -= LANES, places += LANES, u += LANES) {
        if (places[LANES - 1] - places[0] == LANES - 1)
            STORE(v + places[0], MINUS(LOAD(v + places[0]), LOAD(u)));
        else
            for (int i = 0; i < LANES; i++) v[places[i]] -= u[i];
    }
    for (int i = 0; i < size; i++) v[places[i]] -= u[i];
}

/* The next `count` columns of a forward solve. `x` and `panel` begin at the first of their pivots. */
TARGET UNROLLED void NAMED(down)(const double *panel, ptrdiff_t height, ptrdiff_t rows, double *x,
                                 const int count) {
    double known[4];
    VECTOR share[4];
    for (int k = 0; k < count; k++) {
        known[k] = x[k];
        for (int j = 0; j < k; j++) known[k] -= panel[j * height + k] * known[j];
        share[k] = ALL(-known[k]);
        x[k] = known[k] * panel[k * height + k];
    }
    for (ptrdiff_t i = count; i < rows; i += LANES) { /* Spoils the slack of x. */
        VECTOR v = LOAD(x + i);
        for (int k = 0; k < count; k++) v = ADD_PRODUCT(v, share[k], LOAD(panel + k * height + i));
        STORE(x + i, v);
    }
}

/* The same columns of a backward solve. */
TARGET UNROLLED void NAMED(up)(const double *panel, ptrdiff_t height, ptrdiff_t rows, double *x,
                               const int count) {
    double known[4];
    VECTOR sum[4];
    ptrdiff_t i = count;
    for (int k = 0; k < count; k++) sum[k] = ALL(0.0);
    for (; i + LANES <= rows; i += LANES)
        for (int k = 0; k < count; k++)
            sum[k] = ADD_PRODUCT(sum[k], LOAD(x + i), LOAD(panel + k * height + i));
    if (i < rows)
        for (int k = 0; k < count; k++)
            sum[k] = ADD_PRODUCT(sum[k], LOAD_FIRST(x + i, rows - i),
                                 LOAD_FIRST(panel + k * height + i, rows - i));
    for (int k = count - 1; k >= 0; k--) {
        known[k] = x[k] - SUM(sum[k]);
        for (int j = count - 1; j > k; j--) known[k] -= panel[k * height + j] * known[j];
        x[k] = known[k];
    }
}

/* Solves with a panel's L and D. `x` has an entry for each of its rows. */
TARGET static void NAMED(forward)(const double *panel, ptrdiff_t height, int width, double *x) {
    int k = 0;
    for (; k + 4 <= width; k += 4) NAMED(down)(panel + k * (height + 1), height, height - k, x + k, 4);
    panel += k * (height + 1);
    if (width - k == 3) NAMED(down)(panel, height, height - k, x + k, 3);
    if (width - k == 2) NAMED(down)(panel, height, height - k, x + k, 2);
    if (width - k == 1) NAMED(down)(panel, height, height - k, x + k, 1);
}

/* Solves with its L'. */
TARGET static void NAMED(backward)(const double *panel, ptrdiff_t height, int width, double *x) {
    int k = width / 4 * 4;
    if (width - k == 3) NAMED(up)(panel + k * (height + 1), height, height - k, x + k, 3);
    if (width - k == 2) NAMED(up)(panel + k * (height + 1), height, height - k, x + k, 2);
    if (width - k == 1) NAMED(up)(panel + k * (height + 1), height, height - k, x + k, 1);
    for (k -= 4; k >= 0; k -= 4) NAMED(up)(panel + k * (height + 1), height, height - k, x + k, 4);
}

static const Loops NAMED(loops) = {
    STRIP, NAMED(multiply), NAMED(eliminate), NAMED(subtract), NAMED(scatter),
    NAMED(forward), NAMED(backward),
};

#undef NAMED
#undef TARGET
#undef STRIP
#undef LANES
#undef VECTOR
#undef ADD_PRODUCT
#undef TIMES
#undef MINUS
#undef LOAD
#undef STORE
#undef ALL
#undef SUM
#undef LOAD_FIRST
#undef STORE_FIRST
#endif
