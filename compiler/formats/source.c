/* Gets a file's bytes into memory. */
#include "compiler/formats/source.h"

#include <fcntl.h>
#include <zlib.h>

#include "compiler/formats/read.h"

enum {
	FIRST_ROOM_BYTES = 64 << 10,
	SOURCE_MAX_BYTES = 1 << 30,
	GZIP_WINDOW = 16 + MAX_WBITS,
};

/* Grows the buffer until *@room, which excludes the final NUL, exceeds the size. */
static int source_grow(struct source *source, size_t *room, struct diag *diag)
{
	char *grown;

	if (source->size < *room)
		return 0;
	if (source->size > SOURCE_MAX_BYTES)
		return diag_fail(diag, -EFBIG,
				 "%s holds more than the limit of %d MiB" HELP
				 "check that it is a rule file",
				 source->name, SOURCE_MAX_BYTES >> 20);
	*room = MIN(MAX(*room * 2, FIRST_ROOM_BYTES), SOURCE_MAX_BYTES + 1);
	grown = realloc(source->bytes, *room + 1);
	if (!grown)
		return diag_system(
			diag, -ENOMEM,
			"out of memory after %zu MiB of %s, below the limit of %d MiB" HELP
			"give xdpcls more memory, or check that it is a rule file",
			source->size >> 20, source->name, SOURCE_MAX_BYTES >> 20);
	source->bytes = grown;
	return 0;
}

static int source_finish(struct source *source)
{
	source->bytes = realloc(source->bytes, source->size + 1) ?: source->bytes;
	source->bytes[source->size] = '\0';
	return 0;
}

int source_refuse_unreadable(const char *name, int error, struct diag *diag)
{
	if (error == EISDIR)
		return diag_fail(diag, -EISDIR, "%s is a directory" HELP "name a file in it", name);
	return diag_fail(diag, error > 0 ? -error : -EIO, "cannot read %s: %s" HELP "%s", name,
			 strerror(error),
			 error == EACCES ? "run as a user who may read it" :
					   "check the path; - stands for standard input");
}

int source_refuse_gzip(const char *name, const char *why, struct diag *diag)
{
	return diag_fail(diag, -EINVAL,
			 "%s is a damaged gzip file: %s" HELP "fetch or compress it again", name,
			 why ?: "it is cut short");
}

static int read_to_end(struct source *source, int fd, struct diag *diag)
{
	size_t room = 0;

	for (;;) {
		ssize_t got;

		TRY(source_grow(source, &room, diag));
		got = read(fd, source->bytes + source->size, room - source->size);
		if (got == 0)
			return source_finish(source);
		if (got > 0)
			source->size += got;
		else if (errno != EINTR)
			return source_refuse_unreadable(source->name, errno, diag);
	}
}

static int gunzip(struct source *plain, const struct source *packed, struct diag *diag)
{
	CLEANUP(inflateEnd)
	z_stream stream = { .next_in = (Bytef *)packed->bytes, .avail_in = packed->size };
	size_t room = 0;

	if (inflateInit2(&stream, GZIP_WINDOW) != Z_OK)
		return diag_no_memory(diag);
	for (;;) {
		int status;

		TRY(source_grow(plain, &room, diag));
		stream.next_out = (Bytef *)plain->bytes + plain->size;
		stream.avail_out = room - plain->size;
		status = inflate(&stream, Z_NO_FLUSH);
		plain->size = room - stream.avail_out;
		if (status == Z_STREAM_END && !stream.avail_in)
			return source_finish(plain);
		if (status == Z_STREAM_END) /* gzip files may be joined end to end */
			status = inflateReset(&stream);
		if (status == Z_MEM_ERROR)
			return diag_no_memory(diag);
		if (status != Z_OK)
			return source_refuse_gzip(packed->name, stream.msg, diag);
	}
}

static int load_bytes(struct source *source, const char *path, struct diag *diag)
{
	AUTO_CLOSE int fd = -1;

	if (!strcmp(path, "-")) {
		source->name = "<stdin>";
		return read_to_end(source, STDIN_FILENO, diag);
	}
	source->name = path;
	fd = open(path, O_RDONLY | O_CLOEXEC);
	return fd < 0 ? source_refuse_unreadable(source->name, errno, diag) :
			read_to_end(source, fd, diag);
}

int source_load(struct source *source, const char *path, struct diag *diag)
{
	AUTO_SOURCE struct source saved = { 0 };
	AUTO_SOURCE struct source unpacked = { 0 };
	struct source *result = &saved;

	*source = (struct source){ 0 };
	TRY(load_bytes(&saved, path, diag));
	if (saved.size >= 2 && !memcmp(saved.bytes, "\x1f\x8b", 2)) {
		unpacked.name = saved.name;
		TRY(gunzip(&unpacked, &saved, diag));
		result = &unpacked;
	}
	*source = *result;
	result->bytes = NULL;
	return 0;
}

void source_free(struct source *source)
{
	free(source->bytes);
	*source = (struct source){ 0 };
}
