/* Whole reads, files that appear whole or not at all, and times as text. */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/file.h"
#include "util/utc.h"

static void assert_content(const char *path, const char *expected)
{
    g_autofree char *content = NULL;

    g_assert_true(g_file_get_contents(path, &content, NULL, NULL));
    g_assert_cmpstr(content, ==, expected);
}

static void test_save(void)
{
    g_autofree char *dir = g_dir_make_tmp(NULL, NULL);
    g_autofree char *path = g_build_filename(dir, "file", NULL);
    g_auto(FileDraft) abandoned = {0};
    struct stat status;

    umask(077);
    g_assert_true(file_save(path, "one", 3, 0644, FILE_DURABLE | FILE_KEEP_OLD));
    g_assert_cmpint(stat(path, &status), ==, 0);
    g_assert_cmpint(status.st_mode & ACCESSPERMS, ==, 0644);
    g_assert_true(file_save(path, "two", 3, 0644, FILE_KEEP_OLD));
    assert_content(path, "one");
    g_assert_true(file_save(path, "three", 5, 0644, 0));
    assert_content(path, "three");

    g_assert_true(file_draft_open(&abandoned, path, PRIVATE_FILE_MODE));
    g_assert_true(file_write(abandoned.fd, "four", 4));
    file_draft_clear(&abandoned);
    assert_content(path, "three");

    g_assert_cmpint(unlink(path), ==, 0);
    g_assert_cmpint(mkdir(path, PRIVATE_DIR_MODE), ==, 0);
    g_assert_false(file_save(path, "five", 4, 0644, 0));
    g_assert_cmpint(errno, ==, EISDIR);

    /* The directory is empty only if no temporary file was left. */
    g_assert_cmpint(rmdir(path), ==, 0);
    g_assert_cmpint(rmdir(dir), ==, 0);
}

static GBytes *read_from_pipe(const char *text, size_t max_size)
{
    int ends[2];

    g_assert_cmpint(pipe(ends), ==, 0);
    g_auto(AutoFd) fd = ends[0];

    g_assert_true(file_write(ends[1], text, strlen(text)));
    close(ends[1]);
    return file_read_to_end(fd, max_size);
}

static void test_read_to_end(void)
{
    g_autoptr(GBytes) whole = read_from_pipe("12345", 5);
    g_autoptr(GBytes) expected = g_bytes_new_static("12345", 5);

    g_assert_true(g_bytes_equal(whole, expected));
    g_assert_null(read_from_pipe("123456", 5));
    g_assert_cmpint(errno, ==, EFBIG);
}

static void test_times(void)
{
    int64_t time = 0;

    g_assert_true(utc_parse("2026-03-31T17:30:05+02:00", &time));
    const UtcText text = utc_text(time);
    const UtcText first = utc_text(-1);
    const UtcText last = utc_text(INT64_MAX);

    g_assert_cmpstr(text.text, ==, "2026-03-31T15:30:05Z");
    g_assert_cmpstr(first.text, ==, "1970-01-01T00:00:00Z");
    g_assert_cmpstr(last.text, ==, "9999-12-31T23:59:59Z");
    g_assert_false(utc_parse("2026-02-30T00:00:00Z", &time));
    g_assert_false(utc_parse(NULL, &time));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/file/save", test_save);
    g_test_add_func("/file/read-to-end", test_read_to_end);
    g_test_add_func("/file/times", test_times);
    return g_test_run();
}
