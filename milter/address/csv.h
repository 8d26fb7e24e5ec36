/* A table of people with a header row, as Excel and PowerShell's Export-Csv write it. */
#ifndef ADDRESS_CSV_H
#define ADDRESS_CSV_H

#include <glib.h>

typedef struct {
    guint line;
    GPtrArray *fields; /* without those that name somebody else, such as Manager */
    char *login;       /* from a column such as SamAccountName, or NULL */
} CsvRow;

/* The CsvRows that are not empty, or NULL if there is no header. The caller owns the result. */
GArray *csv_parse(GStrv lines);

#endif
