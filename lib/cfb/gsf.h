/* libgsf, loaded at its first use (base/lazy.h). Every function that we call is listed here. */
#ifndef CFB_GSF_H
#define CFB_GSF_H

#include <gsf/gsf-output-impl.h>
#include <gsf/gsf.h>

#include "util/lazy.h"

#define gsf_outfile_msole_new LAZY(lazy_gsf, gsf_outfile_msole_new)
#define gsf_outfile_msole_set_class_id LAZY(lazy_gsf, gsf_outfile_msole_set_class_id)
#define gsf_outfile_new_child LAZY(lazy_gsf, gsf_outfile_new_child)
#define gsf_output_close LAZY(lazy_gsf, gsf_output_close)
#define gsf_output_error LAZY(lazy_gsf, gsf_output_error)
#define gsf_output_get_type LAZY(lazy_gsf, gsf_output_get_type)
#define gsf_output_set_error LAZY(lazy_gsf, gsf_output_set_error)
#define gsf_output_write LAZY(lazy_gsf, gsf_output_write)

#endif
