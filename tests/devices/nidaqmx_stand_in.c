/* Stands in for NI's C library, with just what a recording calls. Input n of every card carries a
   5 Hz sine, of a tenth of its range, on a level of n + 1 tenths. All cards hold samples back until
   they are asked, as over USB.

   STAND_IN_WARNS makes starting and reading give warnings. STAND_IN_UNPLUGS fails one run. */

#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { NO_PROPERTY = -200452, DIFFERENTIAL = 10106, RSE = 10083, FIRST_SAMPLE = 10424 };
enum { INPUTS = 8, CHANNELS = 8 };

typedef struct {
    const char *name, *model;
    int bits, is_bridge, is_simulated;
    double range, offset, slope; /* A bridge's range is in V/V, and its slope in volts. */
} Card;

static const Card CARDS[] = {
    {"Signed", "USB-6210", 16, 0, 0, 10, 0.004, 0.000328},
    {"Unsigned", "USB-6009", 16, 0, 0, 10, -31.157441, 0.000638},
    {"Bridge", "NI 9237 (DSUB)", 24, 1, 0, 0.025, 0, 2.5 * 0.025 / (1 << 23)},
    {"Pretend", "USB-6210", 16, 0, 1, 10, 0.004, 0.000328},
};

typedef struct {
    const Card *card;
    int count, numbers[CHANNELS], terminals[CHANNELS], reads_from_first;
    double excitation_v, rate_hz, started_s;
    int64_t position, flushed;
} Task;

static const char *last_error = "";

static int fail(int code, const char *text) {
    last_error = text;
    return code;
}

static int no_property(void) { return fail(NO_PROPERTY, "The stand-in has no such property."); }

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

static const Card *card_of(const char *name) {
    for (size_t n = 0; n < sizeof CARDS / sizeof *CARDS; n++)
        if (strncmp(name, CARDS[n].name, strlen(CARDS[n].name)) == 0) return &CARDS[n];
    return NULL;
}

static int number_of(const char *channel) { return atoi(strstr(channel, "/ai") + 3); }

/* A getter's variadic part is where the value goes, and then its size if it is text or an array.
   A size of 0 asks how much room is needed. */

#define TAKE_PLACE(last) \
    va_list more; \
    va_start(more, last); \
    void *place = va_arg(more, void *); \
    uint32_t size __attribute__((unused)) = va_arg(more, uint32_t); \
    va_end(more)
#define GIVE(type, value) (*(type *)place = (value), 0)

static int give_text(char *place, uint32_t size, const char *text) {
    if (size == 0) return strlen(text) + 1;
    snprintf(place, size, "%s", text);
    return 0;
}

int DAQmxGetExtendedErrorInfo(char *place, uint32_t size) {
    return give_text(place, size, last_error);
}

int DAQmxGetErrorString(int code, char *place, uint32_t size) {
    return give_text(place, size, code == 200011 ? "Inputs may\nnot settle." : "An overload.");
}

int DAQmxGetSystemInfoAttribute(int attribute, ...) {
    TAKE_PLACE(attribute);
    return GIVE(uint32_t, attribute == 0x1272 ? 24 : 0);
}

int DAQmxGetDeviceAttribute(const char *name, int attribute, ...) {
    TAKE_PLACE(attribute);
    const Card *card = card_of(name);
    if (!card) return fail(-200220, "The stand-in has no such card.");
    char inputs[64];
    snprintf(inputs, sizeof inputs, "%s/ai0:%d", card->name, INPUTS - 1);
    switch (attribute) {
    case 0x0631: return give_text(place, size, card->model);
    case 0x0632: return GIVE(uint32_t, card->is_simulated ? 0 : 0x1234ABC);
    case 0x22CA: return GIVE(uint32_t, card->is_simulated);
    case 0x231E: return give_text(place, size, inputs);
    case 0x298F: return GIVE(uint32_t, card->is_bridge); /* samples its inputs at once */
    }
    return no_property();
}

int DAQmxGetPhysicalChanAttribute(const char *name, int attribute, ...) {
    TAKE_PLACE(attribute);
    if (attribute != 0x2342) return no_property();
    return GIVE(int32_t, number_of(name) < INPUTS / 2 ? 1 | 4 : 1); /* 1 is RSE, 4 differential */
}

int DAQmxCreateTask(const char *name, Task **task) {
    *task = calloc(1, sizeof **task);
    return 0;
}

int DAQmxClearTask(Task *task) {
    free(task);
    return 0;
}

int DAQmxGetTaskAttribute(Task *task, int attribute, ...) {
    TAKE_PLACE(attribute);
    return attribute == 0x1276 ? give_text(place, size, "task") : no_property();
}

static int add_channel(Task *task, const char *name, int terminal, double excitation_v) {
    int number = number_of(name), usual = number < INPUTS / 2 ? DIFFERENTIAL : RSE;
    task->card = card_of(name);
    if (!task->card) return fail(-200220, "The stand-in has no such card.");
    task->excitation_v = excitation_v;
    task->numbers[task->count] = number;
    task->terminals[task->count++] = terminal == -1 ? usual : terminal;
    return 0;
}

int DAQmxCreateAIVoltageChan(Task *task, const char *name, const char *alias, int terminal,
                             double low, double high, int unit, const char *scale) {
    return add_channel(task, name, terminal, 1);
}

int DAQmxCreateAIBridgeChan(Task *task, const char *name, const char *alias, double low,
                            double high, int unit, int bridge, int source, double excitation_v,
                            double resistance_ohm, const char *scale) {
    return add_channel(task, name, -1, excitation_v);
}

int DAQmxGetChanAttribute(Task *task, const char *name, int attribute, ...) {
    TAKE_PLACE(attribute);
    const Card *card = task->card;
    int row = 0;
    while (task->numbers[row] != number_of(name)) row++;
    switch (attribute) {
    case 0x1097: return card->is_bridge ? no_property() : GIVE(int32_t, task->terminals[row]);
    case 0x1765: return GIVE(double, card->bits);
    case 0x17DD:
    case 0x1815: return GIVE(double, card->range);
    case 0x17F5: return GIVE(double, task->excitation_v);
    case 0x22DA: return GIVE(uint32_t, card->bits > 16 ? 32 : 16);
    case 0x1930:
        if (size == 0) return 2;
        memcpy(place, (double[]){card->offset, card->slope}, 2 * sizeof(double));
        return 0;
    }
    return no_property();
}

int DAQmxCfgSampClkTiming(Task *task, const char *source, double rate_hz, int edge, int mode,
                          uint64_t samples) {
    task->rate_hz = rate_hz;
    return 0;
}

int DAQmxGetTimingAttribute(Task *task, int attribute, ...) {
    TAKE_PLACE(attribute);
    if (attribute == 0x1344) return GIVE(double, task->rate_hz);
    return attribute == 0x1848 ? GIVE(double, 1e5) : no_property();
}

int DAQmxSetBufferAttribute(Task *task, int attribute, ...) { return 0; }

int DAQmxSetReadAttribute(Task *task, int attribute, ...) {
    va_list more;
    va_start(more, attribute);
    if (attribute == 0x190A) task->reads_from_first = va_arg(more, int32_t) == FIRST_SAMPLE;
    va_end(more);
    return 0;
}

int DAQmxTaskControl(Task *task, int action) { return 0; }

int DAQmxStartTask(Task *task) {
    task->started_s = now_s();
    task->position = task->flushed = 0;
    return getenv("STAND_IN_WARNS") ? 200011 : 0;
}

int DAQmxStopTask(Task *task) { return 0; }

int DAQmxIsTaskDone(Task *task, uint32_t *is_done) {
    *is_done = 0;
    return 0;
}

static int64_t acquired(const Task *task) { return (now_s() - task->started_s) * task->rate_hz; }

int DAQmxGetReadAttribute(Task *task, int attribute, ...) {
    TAKE_PLACE(attribute);
    if (attribute != 0x1223) return no_property();
    int64_t delivered = task->flushed;
    task->flushed = acquired(task);
    return GIVE(uint32_t, delivered - task->position);
}

static int32_t count_at(const Task *task, int row, int64_t index) {
    const Card *card = task->card;
    double tenths = task->numbers[row] + 1 + sin(2 * M_PI * 5 * index / task->rate_hz);
    return lround((tenths / 10 * card->range * task->excitation_v - card->offset) / card->slope);
}

/* `width` is that of a sample in bytes, and 8 asks for scaled values. */
static int read_samples(Task *task, int count, void *place, int32_t *read, int width) {
    static int has_unplugged;
    int64_t first = task->reads_from_first ? 0 : task->position;
    if (getenv("STAND_IN_UNPLUGS") && first > 0 && !has_unplugged++)
        return fail(-88709, "The card was removed.\n\nTask Name: task");
    while (acquired(task) < first + count) nanosleep(&(struct timespec){0, 1000000}, NULL);
    for (int n = 0; n < task->count * count; n++) {
        int32_t raw = count_at(task, n / count, first + n % count);
        double volts = task->card->offset + task->card->slope * raw;
        if (width == 2) ((uint16_t *)place)[n] = raw;
        if (width == 4) ((int32_t *)place)[n] = raw;
        if (width == 8) ((double *)place)[n] = volts / task->excitation_v;
    }
    task->position = first + count;
    *read = count;
    return getenv("STAND_IN_WARNS") && first > 0 ? 200003 : 0;
}

#define READER(name, width) \
    int name(Task *task, int count, double timeout_s, int order, void *place, uint32_t size, \
             int32_t *read, void *reserved) { \
        return read_samples(task, count, place, read, width); \
    }

READER(DAQmxReadBinaryI16, 2)
READER(DAQmxReadBinaryI32, 4)
READER(DAQmxReadAnalogF64, 8)
