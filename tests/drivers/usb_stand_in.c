/* A stand-in for BioSemi's library. It has no thread: it writes the frames that are due by the
 * clock whenever it is asked for its position. With -DOLD it lacks the calls added in 2015. */
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#define EXPORT __declspec(dllexport)
typedef int result;
static double now(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / rate.QuadPart;
}
#else
#include <stdbool.h>
#include <time.h>
#define EXPORT
typedef bool result;
static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}
#endif

#define SYNC 0xFFFFFF00u
#define HANDLE_VALUE ((void *)0x7A5B00000010) /* does not survive being cut to 32 bits */

/* The test's side; usb_stand_in.py declares the same fields. */
EXPORT struct {
    int64_t mk2, mode, words, rate;
    int64_t empty_from, empty_to; /* the words of a frame that have no module */
    int64_t unplugged, busy, off;
    int64_t cut_frame, cut_words; /* that frame ends early by this many words */
    int64_t dark_from, dark_to;   /* these frames never reach the receiver */
    int64_t ahead_ms;             /* moves the clock on */
    int64_t stride_ms, is_open, is_running, frames;
} amplifier;

static uint32_t *ring;
static int64_t ring_words, written, was_stopped;
static double started;

static uint32_t word(int64_t frame, int64_t place) {
    int64_t mode = amplifier.mode;
    if (place == 0 || (place >= amplifier.empty_from && place < amplifier.empty_to)) return SYNC;
    if (place == 1) {
        uint32_t code = frame % 500 >= 100 && frame % 500 < 103 ? 1 + frame / 500 % 255 : 0;
        return (code | (mode & 7) << 17 | 1 << 20 | (mode >> 3) << 21 | amplifier.mk2 << 23) << 8;
    }
    return (uint32_t)((frame * 7919 + place * 104729) % 16000057 - 8000000) << 8;
}

static result advance(void *handle) {
    if (handle != HANDLE_VALUE || amplifier.unplugged || !amplifier.is_open) return 0;
    if (!amplifier.is_running || amplifier.off) return 1;
    int64_t ms = (int64_t)((now() - started) * 1000) + amplifier.ahead_ms;
    int64_t due = (ms - ms % amplifier.stride_ms) * amplifier.rate / 1000;
    for (; amplifier.frames < due; amplifier.frames++) {
        int64_t frame = amplifier.frames, words = amplifier.words;
        if (frame >= amplifier.dark_from && frame < amplifier.dark_to) continue;
        if (frame == amplifier.cut_frame) words -= amplifier.cut_words;
        for (int64_t place = 0; place < words; place++)
            ring[written++ % ring_words] = word(frame, place);
    }
    return 1;
}

/* USB delivers 512 bytes at a time, so the position may lie within a frame. */
static int64_t delivered(void) { return written - written % 128; }

EXPORT void *OPEN_DRIVER_ASYNC(void) {
    if (amplifier.unplugged || amplifier.busy || amplifier.is_open) return NULL;
    amplifier.is_open = 1;
    amplifier.stride_ms = 64;
    amplifier.frames = amplifier.ahead_ms = written = was_stopped = 0;
    ring = NULL;
    return HANDLE_VALUE;
}

EXPORT result USB_WRITE(void *handle, const unsigned char *bytes) {
    static const unsigned char zeros[63];
    if (handle != HANDLE_VALUE || amplifier.unplugged || memcmp(bytes + 1, zeros, 63)) return 0;
    if (bytes[0] == 0) was_stopped = 1;
    else if (bytes[0] != 0xFF || !was_stopped || !ring) return 0;
    amplifier.is_running = bytes[0] == 0xFF;
    started = now();
    return 1;
}

EXPORT result READ_MULTIPLE_SWEEPS(void *handle, void *memory, intptr_t bytes) {
    if (handle != HANDLE_VALUE || bytes % 512) return 0;
    ring = memory;
    ring_words = bytes / 4;
    return 1;
}

EXPORT result READ_POINTER(void *handle, intptr_t *offset) {
    if (!advance(handle)) return 0;
    *offset = delivered() % ring_words * 4;
    return 1;
}

EXPORT result CLOSE_DRIVER_ASYNC(void *handle) {
    if (handle == HANDLE_VALUE) amplifier.is_open = 0;
    return handle == HANDLE_VALUE;
}

#ifndef OLD
EXPORT result READ_POINTER_WITH_CYCLE(void *handle, int64_t *laps, intptr_t *offset) {
    if (!READ_POINTER(handle, offset)) return 0;
    *laps = delivered() / ring_words;
    return 1;
}

EXPORT void SET_STRIDE_MS(int ms) { amplifier.stride_ms = ms; }
#endif
