/* Counts what a launch's threads do, as the stand-in driver runs them one after another.

   A warp executes a run of code as often as its busiest thread does. Each thread has its share of
   the caches, direct-mapped, in which a line is its own part of a 32-byte sector. */
#include <stdint.h>
#include <string.h>

enum { WARP = 32, PLACES = 1 << 16, MOST_LINES = 1 << 16 };
struct { double thread_steps, warp_steps, warp_accesses, warp_waits, bytes, hits, misses; } totals;
struct { uint64_t shared_start, warps_start, warps_end, lines; } layout;

static uint32_t times[PLACES], most[PLACES], steps[PLACES], accesses[PLACES], waits[PLACES];
static uint64_t tags[MOST_LINES], first_row[PLACES], thread;
static char dirty[MOST_LINES], touched[PLACES], scattered[PLACES];
static double moved[PLACES], most_moved[PLACES], own_bytes;

static void end_warp(void) {
    for (int k = 0; k < PLACES; k++) {
        totals.warp_steps += (double) most[k] * steps[k];
        totals.warp_accesses += (double) most[k] * accesses[k];
        totals.warp_waits += (double) most[k] * waits[k];
        /* Threads that gather from different rows each move a whole sector. */
        totals.bytes += most_moved[k] * WARP * (scattered[k] ? 4 : 1);
        most[k] = most_moved[k] = first_row[k] = scattered[k] = 0;
    }
}

void end_thread(void) {
    for (int k = 0; k < PLACES; k++) {
        totals.thread_steps += (double) times[k] * steps[k];
        if (times[k] > most[k]) most[k] = times[k];
        if (moved[k] > most_moved[k]) most_moved[k] = moved[k];
        times[k] = moved[k] = touched[k] = 0;
    }
    memset(tags, 0, sizeof tags), memset(dirty, 0, sizeof dirty);
    if (++thread % WARP == 0) end_warp();
}

void end_launch(void) {
    end_thread(), end_warp();
    totals.bytes += own_bytes, own_bytes = thread = 0;
}

static void on_run(int place, int length, int touches, int loads) {
    if (place == 3 && times[place]) end_thread();
    times[place]++, steps[place] = length, accesses[place] = touches, waits[place] = loads > 0;
}

static void on_access(uint64_t address, int writes, int place) {
    int is_own = address >= layout.warps_start && address < layout.warps_end;
    if (address >= layout.shared_start && address < layout.warps_start) {
        totals.hits += !writes;
        return;
    }
    uint64_t line = is_own ? (address - layout.warps_start) / (8 * WARP) + 1 : address / 32;
    uint64_t k = (line * 0x9E3779B97F4A7C15u >> 32) % layout.lines;
    if (is_own && !touched[place]) {
        scattered[place] |= first_row[place] && first_row[place] != line;
        first_row[place] = line, touched[place] = 1;
    }
    int misses = tags[k] != line, costs = (misses && !writes) + (writes && (misses || !dirty[k]));
    if (is_own) moved[place] += 8 * costs;
    else own_bytes += 32 * costs;
    totals.hits += !writes && !misses, totals.misses += !writes && misses;
    tags[k] = line, dirty[k] = writes || (!misses && dirty[k]);
}

#define RUN(place, length, touches, loads) on_run(place, length, touches, loads)
#define ACCESS(address, bytes, writes, place) on_access(address, writes, place)
