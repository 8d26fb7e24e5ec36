/* See inflight.h. */
#include "daemon/inflight.h"

#include <glib.h>

enum {
    /* libmilter answers the MTA after our callback has returned, and does not tell us when. */
    LAST_ANSWER_MICROSECONDS = 100 * 1000
};

static GMutex lock;
static Phase phase;
static uint32_t counts[STAGE_COUNT];
static int64_t last_left[STAGE_COUNT];

bool inflight_enter(Stage stage, uint32_t limit)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);
    const bool barred = (stage == STAGE_AWAITED && phase >= PHASE_DRAINING) ||
                        (stage == STAGE_RECEIVING && phase >= PHASE_CLOSING) ||
                        (stage == STAGE_FINISHING && phase == PHASE_STOPPED);

    if (barred || counts[stage] >= limit)
        return false;
    counts[stage]++;
    return true;
}

void inflight_leave(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    counts[stage]--;
    last_left[stage] = g_get_monotonic_time();
}

uint32_t inflight_count(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return counts[stage];
}

Phase inflight_phase(void)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return phase;
}

void inflight_set_phase(Phase next)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    phase = next;
}

bool inflight_has_emptied(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return counts[stage] == 0 &&
           g_get_monotonic_time() - last_left[stage] >= LAST_ANSWER_MICROSECONDS;
}
