/* The former names of calendar.h. */
#include "calendar/calendar.h"

#define PimItem CalendarItem
#define PimItem_autoptr CalendarItem_autoptr
#define glib_autoptr_cleanup_PimItem glib_autoptr_cleanup_CalendarItem
#define pim_is_item calendar_is_item
#define pim_render calendar_render
#define pim_notice calendar_notice
