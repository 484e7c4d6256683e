#include "loader/api/stream.h"

#include <fcntl.h>
#include <zlib.h>

#include "compiler/formats/source.h"

#define READ_BYTES_MAX (64 << 10)
#define KEPT_BYTES ((256 << 10) + READ_BYTES_MAX) /* stdio reads ahead */

struct stream {
	gzFile input;
	int error; /* the errno of a read that failed */
	uint64_t offset;
	size_t held; /* .window has that many bytes, which end at .offset */
	uint8_t window[4 * KEPT_BYTES];
};

static ssize_t stream_read(void *cookie, char *to, size_t size)
{
	struct stream *stream = cookie;
	int got;

	size = MIN(size, READ_BYTES_MAX);
	if (stream->held + size > sizeof(stream->window)) {
		memmove(stream->window, stream->window + stream->held - KEPT_BYTES, KEPT_BYTES);
		stream->held = KEPT_BYTES;
	}
	got = gzread(stream->input, to, size);
	if (got < 0) {
		stream->error = stream->error ?: errno;
		return -1;
	}
	memcpy(stream->window + stream->held, to, got);
	stream->held += got;
	stream->offset += got;
	return got;
}

/* Serves only ftell(). */
static int stream_seek(void *cookie, off64_t *offset, int whence)
{
	const struct stream *stream = cookie;

	if (*offset || whence != SEEK_CUR)
		return errno = ESPIPE, -1;
	*offset = (off64_t)stream->offset;
	return 0;
}

static int stream_close(void *cookie)
{
	struct stream *stream = cookie;

	gzclose(stream->input);
	free(stream);
	return 0;
}

int stream_open(struct stream **made, FILE **file, const char *path, struct diag *diag)
{
	static const cookie_io_functions_t functions = { .read = stream_read,
							 .seek = stream_seek,
							 .close = stream_close };
	const int fd = strcmp(path, "-") ? open(path, O_RDONLY | O_CLOEXEC) :
					   fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
	struct stream *stream;

	if (fd < 0)
		return source_refuse_unreadable(path, errno, diag);
	stream = calloc(1, sizeof(*stream));
	if (stream)
		stream->input = gzdopen(fd, "r");
	if (!stream || !stream->input) {
		close(fd);
		free(stream);
		return diag_no_memory(diag);
	}
	*file = fopencookie(stream, "r", functions);
	if (!*file) {
		stream_close(stream);
		return diag_no_memory(diag);
	}
	*made = stream;
	return 0;
}

int stream_check(const struct stream *stream, const char *name, struct diag *diag)
{
	int code;
	/* zlib puts "<fd:N>: " before its message. */
	const char *why = strchrnul(gzerror(stream->input, &code), ' ');

	if (code == Z_OK)
		return 0;
	if (code == Z_MEM_ERROR)
		return diag_no_memory(diag);
	if (code == Z_ERRNO)
		return source_refuse_unreadable(name, stream->error, diag);
	return source_refuse_gzip(name, code == Z_BUF_ERROR || !*why ? NULL : why + 1, diag);
}

const uint8_t *stream_recall(const struct stream *stream, uint64_t end, size_t size)
{
	if (end > stream->offset || stream->offset - end > stream->held ||
	    size > stream->held - (stream->offset - end))
		return NULL;
	return stream->window + stream->held - (stream->offset - end) - size;
}
