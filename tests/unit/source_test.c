/* Files as people save them. */
#include <sys/mman.h>
#include <zlib.h>

#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define READ(literal) reading_of_bytes(literal, sizeof(literal) - 1, NULL)

static int load_from(int fd, struct source *source, struct diag *diag)
{
	static char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return source_load(source, path, diag);
}

static void append_gzip(int fd, const void *bytes, unsigned int size)
{
	gzFile file = gzdopen(dup(fd), "w");

	CHECK_EQ(gzwrite(file, bytes, size), size);
	CHECK_EQ(gzclose(file), Z_OK);
}

TEST(loading_keeps_every_byte)
{
	static const char bytes[] = "\xff\xfe\0\r\n\0";
	AUTO_CLOSE int fd = memfd_create("rules", 0);
	AUTO_SOURCE struct source source = { 0 };
	struct diag diag = { 0 };

	CHECK_EQ(write(fd, bytes, sizeof(bytes) - 1), sizeof(bytes) - 1);
	CHECK_EQ(load_from(fd, &source, &diag), 0);
	CHECK(source.size == sizeof(bytes) - 1 && !memcmp(source.bytes, bytes, sizeof(bytes)));
}

TEST(gzip_is_undone_whole_or_refused)
{
	static const char zeros[200000];
	AUTO_CLOSE int fd = memfd_create("rules", 0);
	AUTO_SOURCE struct source source = { 0 };
	struct diag diag = { 0 };

	append_gzip(fd, zeros, sizeof(zeros));
	append_gzip(fd, "drop", 4);
	CHECK_EQ(load_from(fd, &source, &diag), 0);
	CHECK_EQ(source.size, sizeof(zeros) + 4);
	CHECK_STR(source.bytes + sizeof(zeros), "drop");
	source_free(&source);
	CHECK_EQ(ftruncate(fd, lseek(fd, 0, SEEK_END) - 1), 0);
	CHECK_EQ(load_from(fd, &source, &diag), -EINVAL);
	CHECK_CONTAINS(diag.text, "cut short");
}

TEST(a_wrong_path_is_explained)
{
	struct source source;
	struct diag diag = { 0 };

	CHECK_EQ(source_load(&source, "tests", &diag), -EISDIR);
	CHECK_CONTAINS(diag.text, "tests is a directory");
	CHECK_EQ(source_load(&source, "tests/absent.nft", &diag), -ENOENT);
	CHECK_EQ(diag.blame, BLAME_INPUT);
}

TEST(encodings_and_line_ends_do_not_matter)
{
	CHECK_STR(READ("\xef\xbb\xbftcp \\\r\ndport\xc2\xa0\t1\r\ndrop\r\n")->bodies.at,
		  "tcp dport 1; drop");
	CHECK_STR(READ("\xff\xfe"
		       "d\0r\0o\0p\0\r\0\n\0")
			  ->bodies.at,
		  "drop");
	CHECK_STR(READ("\xfe\xff\0d\0r\0o\0p")->bodies.at, "drop");
	CHECK_STR(READ("d\0r\0o\0p\0")->bodies.at, "drop");
	CHECK_CONTAINS(reading_refused("# one\r\rdrop\r\r\noops"), "f:4:1:");
}

TEST(what_is_no_rule_file_is_refused)
{
	CHECK_CONTAINS(reading_refused(""), "empty");
	CHECK_CONTAINS(reading_refused("\xef\xbb\xbf\n# nothing\n"), "empty");
	CHECK_CONTAINS(reading_refused("\n<!DOCTYPE html>"), "f:2: error: this is an HTML");
	CHECK_CONTAINS(READ("accept\n\0drop")->diag.text, "f:2: error: a NUL byte");
	CHECK_CONTAINS(READ("\xff\xfe"
			    "d\0r\0o\0p\0\n")
			       ->diag.text,
		       "starts as UTF-16LE");
}

TEST(any_comment_is_printed_as_a_string)
{
	const struct policy *policy = &reading_accepted("drop")->policy;
	AUTO_TEXT struct text comment = { 0 };
	AUTO_TEXT struct text printed = { 0 };

	text_printf(&comment, "\"\naccept #%117s\xc3\xa9", "x");
	policy->chains.at[0].rules.at[0].comment = comment.at;
	policy_print(policy, &printed, NULL);
	CHECK_CONTAINS(printed.at, "drop comment \"' accept # ");
	CHECK_CONTAINS(printed.at, " x\"\n");
	CHECK_STR(reading_accepted(printed.at)->bodies.at, "drop");
}
