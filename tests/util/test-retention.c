/* Retention periods: what is read, what is refused, and when they end. */
#include "util/retention.h"
#include "util/utc.h"

static int64_t at(const char *text)
{
    Period period;

    g_assert_true(period_parse(text, &period));
    return period.first;
}

static void test_ends(void)
{
    static const struct {
        const char *retain;
        RetainFrom from;
        const char *received;
        const char *end;
    } cases[] = {
        {"90d", RETAIN_FROM_RECEIPT, "2026-01-01", "2026-04-01"},
        {"2 Weeks", RETAIN_FROM_RECEIPT, "2026-01-01", "2026-01-15"},
        {"18 months", RETAIN_FROM_RECEIPT, "2026-03-15T10:00", "2027-09-15T10:00"},
        {"1.5y", RETAIN_FROM_RECEIPT, "2026-03-15", "2027-09-15"},
        {"1y 6mo 1d", RETAIN_FROM_RECEIPT, "2026-03-15", "2027-09-16"},
        {"1 month", RETAIN_FROM_RECEIPT, "2026-01-31", "2026-03-01"},
        {"7y", RETAIN_FROM_RECEIPT, "2024-02-29", "2031-03-01"},
        {"10y", RETAIN_FROM_YEAR_END, "2026-01-02", "2037-01-01T12:00"},
        {"10y", RETAIN_FROM_YEAR_END, "2026-12-30", "2037-01-01T12:00"},
        {"10y", RETAIN_FROM_YEAR_END, "2027-01-01T00:30+01:00", "2038-01-01T12:00"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        Retention retention = {.from = cases[i].from};

        g_assert_true(retention_parse(cases[i].retain, &retention, NULL));
        g_assert_cmpint(retention_end(&retention, at(cases[i].received)), ==, at(cases[i].end));
    }
    g_assert_cmpint(retention_end(&(Retention){0}, 1), ==, INT64_MAX);
    g_assert_cmpint(retention_end(&(Retention){.days = 1}, INT64_MAX), ==, INT64_MAX);
}

static void test_refusals(void)
{
    static const char *const cases[][2] = {
        {"6m", "did you mean \"6 months\"?"},
        {"18M", "did you mean \"18 months\"?"},
        {"7", "did you mean \"7 years\"?"},
        {"2555", "did you mean \"2555 days\"?"},
        {"1y 6m", "did you mean \"1y 6 months\"?"},
        {"6m 2w", "did you mean \"6 months 2w\"?"},
        {"1.5", "did you mean \"2 years\"?"},
        {"48h", "did you mean \"2d\"?"},
        {"86400s", "did you mean \"1d\"?"},
        {"1.825 days", "not \"1.825 days\""},
        {"-1y", "not \"-1y\""},
        {"0d", "not \"0d\""},
        {"101y", "not \"101y\""},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GError) error = NULL;

        g_assert_false(retention_parse(cases[i][0], &(Retention){0}, &error));
        g_assert_true(g_str_has_suffix(error->message, cases[i][1]));
    }
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/retention/ends", test_ends);
    g_test_add_func("/retention/refusals", test_refusals);
    return g_test_run();
}
