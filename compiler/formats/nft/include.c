/* include "PATTERN": reads the statements of each matching file in place of the directive. */
#include <glob.h>
#include <sys/stat.h>

#include "compiler/formats/decode.h"
#include "compiler/formats/nft/parser.h"

enum {
	INCLUDE_DEPTH_MAX = 16,
	/* Files that each include the next one twice would otherwise take for ever. */
	INCLUDED_FILES_MAX = 10000,
	INCLUDED_BYTES_MAX = 1 << 30,
};

struct inclusion {
	const struct inclusion *outer;
	unsigned int depth;
	struct stat file;
};

static int check_inclusion(struct parser *p, const char *path, struct inclusion *inclusion,
			   struct place place)
{
	if (stat(path, &inclusion->file) || access(path, R_OK))
		return parser_fail_at(
			p, place, "cannot read %s: %s" HELP "check the path and its permissions",
			path, strerror(errno));
	if (!S_ISREG(inclusion->file.st_mode))
		return parser_fail_at(
			p, place,
			"%s is not a plain file" HELP
			"to include the files of a directory, write \"DIRECTORY/*.nft\"",
			path);
	for (const struct inclusion *outer = inclusion->outer; outer; outer = outer->outer)
		if (outer->file.st_dev == inclusion->file.st_dev &&
		    outer->file.st_ino == inclusion->file.st_ino)
			return parser_fail_at(p, place,
					      "%s includes itself, in a loop" HELP
					      "remove this line, or narrow its pattern",
					      path);
	if (inclusion->depth > INCLUDE_DEPTH_MAX)
		return parser_fail_at(p, place,
				      "includes nest deeper than the limit of %d" HELP
				      "include the files from the main one",
				      INCLUDE_DEPTH_MAX);
	if (++p->included.files > INCLUDED_FILES_MAX || p->included.bytes > INCLUDED_BYTES_MAX)
		return parser_fail_at(p, place,
				      "more is included than the limit of %d files or %d MiB" HELP
				      "include each file once, and join small ones",
				      INCLUDED_FILES_MAX, INCLUDED_BYTES_MAX >> 20);
	return 0;
}

/* The text lasts as long as the parser, since variables point into it. */
static int load_text(struct parser *p, const char *name, const char **text)
{
	AUTO_SOURCE struct source source = { 0 };
	AUTO_ARENA struct arena scratch = { 0 };
	struct source decoded;

	TRY(source_load(&source, name, p->lexer.diag));
	decoded = source;
	TRY(source_decode(&decoded, &scratch, p->lexer.diag));
	p->included.bytes += decoded.size;
	*text = arena_strndup(&p->scratch, decoded.bytes, decoded.size);
	return *text ? 0 : diag_no_memory(p->lexer.diag);
}

static int include_file(struct parser *p, const char *path, struct place place,
			int (*parse_item)(struct parser *p))
{
	const struct inclusion *outer = p->included.innermost;
	struct inclusion inclusion = { outer, outer ? outer->depth + 1 : 1 };
	const char *name, *text;
	struct bookmark after;
	int status;

	TRY(check_inclusion(p, path, &inclusion, place));
	TRY(keep_word(p, word_of(strcmp(path, "-") ? path : "./-"), &name));
	TRY(load_text(p, name, &text));
	lexer_mark(&p->lexer, &after);
	p->lexer.depth = 0;
	p->included.innermost = &inclusion;
	lexer_start(&p->lexer, name, text);
	status = parse_items(p, TOKEN_END, parse_item);
	p->included.innermost = outer;
	lexer_rewind(&p->lexer, &after);
	return status;
}

static void add_literally(struct text *pattern, struct word directory)
{
	for (size_t i = 0; i < directory.length; i++)
		text_printf(pattern, "%s%c", strchr("*?[\\", directory.at[i]) ? "\\" : "",
			    directory.at[i]);
}

/* nftables looks in the working directory for "./x" and in /etc for "x". Failing that, a relative
 * path is taken from the including file. */
static int find_files(struct parser *p, const struct token *path, glob_t *found)
{
	const char *includer = path->place.file, *slash = strrchr(includer, '/');
	bool absolute = path->text.at[0] == '/',
	     dotted = !strncmp(path->text.at, "./", 2) || !strncmp(path->text.at, "../", 3);
	const struct word directories[] = { word_of(absolute || dotted ? "" : "/etc/"),
					    { includer, slash ? slash + 1 - includer : 0 } };

	for (size_t i = 0; i < (absolute ? 1 : ARRAY_SIZE(directories)); i++) {
		AUTO_TEXT struct text pattern = { 0 };
		int status;

		add_literally(&pattern, directories[i]);
		text_add_bytes(&pattern, path->text.at, path->text.length);
		globfree(found);
		status = pattern.failed ? GLOB_NOSPACE : glob(pattern.at, GLOB_MARK, NULL, found);
		if (status == GLOB_NOSPACE)
			return diag_no_memory(p->lexer.diag);
		if (!status)
			break;
	}
	return 0;
}

int parse_include(struct parser *p, int (*parse_item)(struct parser *p))
{
	CLEANUP(globfree) glob_t found = { 0 };
	struct token path = *peek(p);
	bool wild =
		word_has(path.text, '*') || word_has(path.text, '?') || word_has(path.text, '[');

	if (path.kind != TOKEN_STRING || !path.text.length)
		return expected(p, "a path in double quotes",
				"write include \"/etc/xdpcls/*.nft\"");
	take(p);
	TRY(find_files(p, &path, &found));
	if (!found.gl_pathc && !wild)
		return parser_fail_at(p, path.place,
				      "there is no file \"%.*s\" to include" HELP
				      "create it, or correct the path",
				      (int)MIN(path.text.length, PATH_MAX / 4), path.text.at);
	for (size_t i = 0; i < found.gl_pathc; i++)
		if (!wild || found.gl_pathv[i][strlen(found.gl_pathv[i]) - 1] != '/')
			TRY(include_file(p, found.gl_pathv[i], path.place, parse_item));
	return 0;
}
