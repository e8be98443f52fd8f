/* A first-order lag, x' = (gain - x) / tau, as FMI 2 or 3 (-DFMI=2), for co-simulation and model
   exchange. Above a gain of 1.9, `fault` makes it crash (1), hang (2), fail (3) or discard (4). */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

enum { OK, DISCARD = 2, ERROR = 3 };
enum { X, SLOPE, GAIN, TAU };

typedef struct {
    double real[4];
    int fault;
    void (*log2)(void *, const char *, int, const char *, const char *, ...);
    void (*log3)(void *, int, const char *, const char *);
} Lag;

static Lag *new_lag(void) {
    Lag *lag = calloc(1, sizeof(Lag));
    lag->real[GAIN] = lag->real[TAU] = 1;
    return lag;
}

static double slope(Lag *lag) { return (lag->real[GAIN] - lag->real[X]) / lag->real[TAU]; }

static int get(Lag *lag, const unsigned *at, size_t n, double *values) {
    lag->real[SLOPE] = slope(lag);
    for (size_t i = 0; i < n; i++) values[i] = lag->real[at[i]];
    return OK;
}

static int set(Lag *lag, const unsigned *at, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) lag->real[at[i]] = values[i];
    return OK;
}

static int step(Lag *lag, double size) {
    int fault = lag->real[GAIN] > 1.9 ? lag->fault : 0;
    if (fault == 1) raise(SIGSEGV);
    if (fault == 2) sleep(600);
    if (fault == 3 && lag->log2) lag->log2(NULL, "lag", ERROR, "error", "gain past %d", 1);
    if (fault == 3 && lag->log3) lag->log3(NULL, ERROR, "error", "gain past 1");
    if (fault) return fault == 4 ? DISCARD : ERROR;
    lag->real[X] += (lag->real[GAIN] - lag->real[X]) * -expm1(-size / lag->real[TAU]);
    return OK;
}

#define JOIN(a, b, c) a##b##c
#define NAMED(version, name) JOIN(fmi, version, name)
#define F(name) NAMED(FMI, name)
#define NOTHING(name) int F(name)() { return OK; }

NOTHING(EnterInitializationMode) NOTHING(ExitInitializationMode) NOTHING(Terminate)
NOTHING(EnterContinuousTimeMode) NOTHING(EnterEventMode) NOTHING(SetTime)
NOTHING(GetEventIndicators)
void F(FreeInstance)(Lag *lag) { free(lag); }
int F(GetContinuousStates)(Lag *lag, double *x, size_t n) { *x = lag->real[X]; return OK; }
int F(SetContinuousStates)(Lag *lag, double *x, size_t n) { lag->real[X] = *x; return OK; }
int F(GetNominalsOfContinuousStates)(Lag *lag, double *x, size_t n) { *x = 1; return OK; }

#if FMI == 2
NOTHING(SetupExperiment)
void *fmi2Instantiate(char *name, int type, char *guid, char *place, void **callbacks) {
    Lag *lag = new_lag();
    lag->log2 = callbacks[0];
    return lag;
}
int fmi2GetReal(Lag *lag, unsigned *at, size_t n, double *v) { return get(lag, at, n, v); }
int fmi2SetReal(Lag *lag, unsigned *at, size_t n, double *v) { return set(lag, at, n, v); }
int fmi2GetInteger(Lag *lag, unsigned *at, size_t n, int *v) { *v = lag->fault; return OK; }
int fmi2SetInteger(Lag *lag, unsigned *at, size_t n, int *v) { lag->fault = *v; return OK; }
int fmi2GetDerivatives(Lag *lag, double *v, size_t n) { *v = slope(lag); return OK; }
int fmi2GetBooleanStatus(Lag *lag, int kind, int *value) { *value = 0; return OK; }
int fmi2DoStep(Lag *lag, double time, double size, int last) { return step(lag, size); }
int fmi2CompletedIntegratorStep(Lag *lag, int last, int *event, int *end) { return *event = *end = 0; }
int fmi2NewDiscreteStates(Lag *lag, int *flags) {
    for (int i = 0; i < 5; i++) flags[i] = 0;
    return OK;
}
#else
void *fmi3InstantiateModelExchange() { return new_lag(); }
void *fmi3InstantiateCoSimulation(char *name, char *token, char *place, bool visible, bool logs,
                                  bool events, bool early, void *wanted, size_t n, void *own,
                                  void *log) {
    Lag *lag = new_lag();
    lag->log3 = log;
    return lag;
}
int fmi3GetFloat64(Lag *lag, unsigned *at, size_t n, double *v) { return get(lag, at, n, v); }
int fmi3SetFloat64(Lag *lag, unsigned *at, size_t n, double *v) { return set(lag, at, n, v); }
int fmi3GetInt32(Lag *lag, unsigned *at, size_t n, int32_t *v) { *v = lag->fault; return OK; }
int fmi3SetInt32(Lag *lag, unsigned *at, size_t n, int32_t *v) { lag->fault = *v; return OK; }
int fmi3GetContinuousStateDerivatives(Lag *lag, double *v, size_t n) { *v = slope(lag); return OK; }
int fmi3CompletedIntegratorStep(Lag *lag, bool last, bool *event, bool *end) { return *event = *end = 0; }
int fmi3UpdateDiscreteStates(Lag *lag, bool *a, bool *b, bool *c, bool *d, bool *e) {
    return *a = *b = *c = *d = *e = 0;
}
int fmi3DoStep(Lag *lag, double time, double size, bool last, bool *event, bool *end, bool *early) {
    *event = *end = *early = 0;
    return step(lag, size);
}
#endif
