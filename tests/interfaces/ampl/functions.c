/* External functions for the tests. The two structures are the leading members of those in AMPL's interface. */
#include <math.h>
#include <stddef.h>
#include <string.h>

typedef struct Exports Exports;

typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    char *dig;
    void *funcinfo;
    Exports *AE;
    void *f, *tva;
    const char *Errmsg;
    void *TMI;
} Arguments;

struct Exports {
    void *StdErr;
    void (*Addfunc)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
    long ASLdate;
    void *FprintF, *PrintF;
    int (*SprintF)(char *, const char *, ...);
    void *VfprintF, *VsprintF, *Strtod, *Crypto, *asl, *AtExit, *AtReset;
    void *(*Tempmem)(void *, size_t);
};

/* a^2 b + b c^3, in which every second derivative differs. */
static double blend(Arguments *call) {
    double a = call->ra[0], b = call->ra[1], c = call->ra[2];
    double slopes[] = {2 * a * b, a * a + c * c * c, 3 * b * c * c};
    double bends[] = {2 * b, 2 * a, 0, 0, 3 * c * c, 6 * b * c};
    if (call->derivs) memcpy(call->derivs, slopes, sizeof slopes);
    if (call->hes) memcpy(call->hes, bends, sizeof bends);
    return a * a * b + b * c * c * c;
}

static double logarithm(Arguments *call) {
    double a = call->ra[0];
    if (a <= 0) {
        char *message = call->AE->Tempmem(call->TMI, 64);
        call->AE->SprintF(message, "log of %g", a);
        call->Errmsg = message;
        return 0;
    }
    if (call->derivs) call->derivs[0] = 1 / a;
    if (call->hes) call->hes[0] = -1 / (a * a);
    return log(a);
}

/* The library's own factor, times the sum of k a^2 or k strlen(a) over the arguments a, counted from 1. */
static double weighted(Arguments *call) {
    double factor = *(double *)call->funcinfo, sum = 0;
    for (int k = 1; k <= call->n; k++) {
        int i = call->at[k - 1];
        sum += k * (i < 0 ? strlen(call->sa[-1 - i]) : call->ra[i] * call->ra[i]);
        if (i >= 0 && call->derivs) call->derivs[i] = factor * 2 * k * call->ra[i];
        if (i >= 0 && call->hes) call->hes[i + i * (i + 1) / 2] = factor * 2 * k;
    }
    return factor * sum;
}

void funcadd_ASL(Exports *exports) {
    static double half = 0.5;
    exports->Addfunc("blend", blend, 0, 3, NULL, exports);
    exports->Addfunc("logarithm", logarithm, 0, 1, NULL, exports);
    exports->Addfunc("weighted", weighted, 1, -1, &half, exports);
    exports->Addfunc("draw", logarithm, 4, 1, NULL, exports);
}
