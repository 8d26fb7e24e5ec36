/* See gate.h. */
#include "daemon/gate.h"

#include <glib.h>

enum {
    /* libmilter answers the MTA after our callback has returned, and does not tell us when. */
    LAST_ANSWER_MICROSECONDS = 100 * 1000
};

static GMutex lock;
static GatePhase phase;
static uint32_t counts[STAGE_COUNT];
static int64_t last_left[STAGE_COUNT];

bool gate_enter(Stage stage, uint32_t limit)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);
    const bool barred = (stage == STAGE_RECEIVING && phase != GATE_OPEN) ||
                        (stage == STAGE_FINISHING && phase == GATE_SHUT);

    if (barred || counts[stage] >= limit)
        return false;
    counts[stage]++;
    return true;
}

void gate_leave(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    counts[stage]--;
    last_left[stage] = g_get_monotonic_time();
}

uint32_t gate_count(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return counts[stage];
}

GatePhase gate_phase(void)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return phase;
}

void gate_set_phase(GatePhase next)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    phase = next;
}

bool gate_has_emptied(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return counts[stage] == 0 &&
           g_get_monotonic_time() - last_left[stage] >= LAST_ANSWER_MICROSECONDS;
}
