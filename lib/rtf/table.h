/*
 * One table. It is buffered until its end, because a row's format may follow its cells, and because
 * the columns are derived from the cell edges of all rows.
 */
#ifndef RTF_TABLE_H
#define RTF_TABLE_H

#include "rtf/flow.h"

typedef struct RtfTable RtfTable;

/* The caller owns the result. */
RtfTable *rtf_table_new(void);
void rtf_table_free(RtfTable *table);

/* Empties `content`. */
void rtf_table_add_cell(RtfTable *table, RtfFlow *content);
/* `cells` holds an RtfCellFormat for each cell, or fewer, or is NULL. */
void rtf_table_end_row(RtfTable *table, const RtfRowFormat *format, const GArray *cells);
void rtf_table_write(RtfTable *table, RtfFlow *flow);

#endif
