/* Speed against memory, as an SVG with logarithmic axes and a name beside each point. */
#include <math.h>
#include <stdlib.h>

#include "loader/cli/report/plot.h"

/* In pixels. */
#define WIDTH 1100
#define HEIGHT 760
#define LEFT 90
#define RIGHT (WIDTH - 30)
#define TOP 60
#define BOTTOM (HEIGHT - 60)
#define LETTER_WIDTH 7.3
#define LINE_HEIGHT 14.0
#define DOT_RADIUS 4.0

/* A label is tried in this many directions from its point, at increasing distances. */
#define DIRECTIONS 16
#define RINGS 24
#define RING_GAP 9.0

/* .least and .most are logarithms. */
struct scale {
	double least, most, from_pixel, to_pixel;
};

struct area {
	double x, y, half_width, half_height; /* from the centre */
};

struct mark {
	const char *name;
	double bytes, ns;
	struct area dot, label;
};

static void scale_include(struct scale *scale, double value)
{
	scale->least = fmin(scale->least, log10(value) - 0.2);
	scale->most = fmax(scale->most, log10(value) + 0.2);
}

static double scale_pixel(const struct scale *scale, double value)
{
	return scale->from_pixel + (scale->to_pixel - scale->from_pixel) *
					   (log10(value) - scale->least) /
					   (scale->most - scale->least);
}

static void write_escaped(FILE *file, const char *text)
{
	json_t *clean = json_text(text, strlen(text));

	for (const char *at = clean ? json_string_value(clean) : ""; *at; at++) {
		if (strchr("<>&", *at))
			fprintf(file, "&#%d;", *at);
		else
			fputc((unsigned char)*at < ' ' ? '?' : *at, file);
	}
	json_decref(clean);
}

static void write_text(FILE *file, double x, double y, const char *attributes, const char *text)
{
	fprintf(file, "<text x='%.1f' y='%.1f' %s>", x, y, attributes);
	write_escaped(file, text);
	fputs("</text>\n", file);
}

static void write_line(FILE *file, double x1, double y1, double x2, double y2, const char *colour)
{
	fprintf(file, "<path d='M%.1f %.1fL%.1f %.1f' stroke='%s'/>\n", x1, y1, x2, y2, colour);
}

static void write_grid(FILE *file, const struct scale *scale, bool upright)
{
	static const int steps[] = { 1, 2, 5 };

	for (int tick = 0; tick < 3 * (scale->most + 1); tick++) {
		const int decade = tick / 3;
		const double value = steps[tick % 3] * pow(10, decade);
		const double at = scale_pixel(scale, value);
		char number[32];

		if (log10(value) < scale->least || log10(value) > scale->most)
			continue;
		snprintf(number, sizeof(number), "%.0f", value);
		if (upright) {
			write_line(file, at, TOP, at, BOTTOM, "#e8e8e8");
			write_text(file, at, BOTTOM + 18, "fill='#555'", number);
		} else {
			write_line(file, LEFT, at, RIGHT, at, "#e8e8e8");
			write_text(file, LEFT - 8, at + 4, "fill='#555' text-anchor='end'", number);
		}
	}
}

static bool areas_meet(struct area a, struct area b)
{
	return fabs(a.x - b.x) < a.half_width + b.half_width &&
	       fabs(a.y - b.y) < a.half_height + b.half_height;
}

static bool label_is_clear(const struct mark *marks, size_t count, const struct mark *mark)
{
	const struct area label = mark->label;

	for (const struct mark *other = marks; other < marks + count; other++)
		if (areas_meet(label, other->dot) ||
		    (other < mark && areas_meet(label, other->label)))
			return false;
	return label.x - label.half_width > LEFT && label.x + label.half_width < RIGHT &&
	       label.y - label.half_height > TOP && label.y + label.half_height < BOTTOM;
}

static void label_place(const struct mark *marks, size_t count, struct mark *mark)
{
	struct area *label = &mark->label;

	label->half_width = LETTER_WIDTH * (double)strlen(mark->name) / 2 + 2;
	label->half_height = LINE_HEIGHT / 2;
	for (int attempt = 0; attempt < RINGS * DIRECTIONS; attempt++) {
		const int ring = 1 + attempt / DIRECTIONS;
		const double angle = 2 * M_PI * attempt / DIRECTIONS;

		label->x = mark->dot.x + cos(angle) * (label->half_width + ring * RING_GAP);
		label->y = mark->dot.y - sin(angle) * (label->half_height + ring * RING_GAP);
		if (label_is_clear(marks, count, mark))
			return;
	}
}

static bool is_beaten(const struct mark *marks, size_t count, const struct mark *mark)
{
	for (const struct mark *other = marks; other < marks + count; other++)
		if (other->ns <= mark->ns && other->bytes <= mark->bytes &&
		    (other->ns < mark->ns || other->bytes < mark->bytes))
			return true;
	return false;
}

static double nearest(double to, double centre, double half)
{
	return fmax(centre - half, fmin(to, centre + half));
}

static void write_marks(FILE *file, struct mark *marks, size_t count)
{
	for (struct mark *mark = marks; mark < marks + count; mark++) {
		const struct area *dot = &mark->dot, *label = &mark->label;

		label_place(marks, count, mark);
		write_line(file, dot->x, dot->y, nearest(dot->x, label->x, label->half_width),
			   nearest(dot->y, label->y, label->half_height), "#999");
	}
	for (const struct mark *mark = marks; mark < marks + count; mark++) {
		const char *fill =
			is_beaten(marks, count, mark) ? "fill='#1f4e79'" : "fill='#c2410c'";

		fprintf(file,
			"<circle cx='%.1f' cy='%.1f' r='%.0f' %s><title>%.0f ns, %.0f bytes a rule</title></circle>\n",
			mark->dot.x, mark->dot.y, DOT_RADIUS, fill, mark->ns, mark->bytes);
		write_text(file, mark->label.x, mark->label.y + 4, fill, mark->name);
	}
}

static void write_frame(FILE *file, const char *title, size_t n_refused)
{
	char note[128];
	int length = snprintf(note, sizeof(note), "Orange: no engine is both faster and smaller.");

	if (n_refused)
		snprintf(note + length, sizeof(note) - length, " %zu refused the rules.",
			 n_refused);
	fprintf(file,
		"<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d' font-family='monospace' font-size='12' text-anchor='middle'>\n"
		"<rect width='100%%' height='100%%' fill='white'/>\n"
		"<path d='M%d %dV%dH%d' fill='none' stroke='#555'/>\n",
		WIDTH, HEIGHT, WIDTH, HEIGHT, LEFT, TOP, BOTTOM, RIGHT);
	write_text(file, WIDTH / 2.0, 26, "font-size='17'", title);
	write_text(file, WIDTH / 2.0, 46, "fill='#555'", note);
	write_text(file, WIDTH / 2.0, HEIGHT - 16, "font-size='14'", "bytes a rule");
	write_text(file, -HEIGHT / 2.0, 22, "font-size='14' transform='rotate(-90)'",
		   "ns a packet");
}

bool plot_write(FILE *file, const char *title, const struct bench_rows *rows)
{
	struct scale across = { INFINITY, 0, LEFT, RIGHT }, up = { INFINITY, 0, BOTTOM, TOP };
	struct mark *marks = calloc(rows->count, sizeof(*marks));
	size_t count = 0;

	if (!marks)
		return false;
	for (const struct bench_row *row = rows->at; row < rows->at + rows->count; row++) {
		if (row->refusal)
			continue;
		marks[count] = (struct mark){ row->engine, fmax(bytes_per_rule(&row->measure), 1),
					      fmax(row->measure.ns_per_packet, 1) };
		scale_include(&across, marks[count].bytes);
		scale_include(&up, marks[count++].ns);
	}
	for (struct mark *mark = marks; mark < marks + count; mark++)
		mark->dot = (struct area){ scale_pixel(&across, mark->bytes),
					   scale_pixel(&up, mark->ns), DOT_RADIUS, DOT_RADIUS };
	write_frame(file, title, rows->count - count);
	write_grid(file, &across, true);
	write_grid(file, &up, false);
	write_marks(file, marks, count);
	fputs("</svg>\n", file);
	free(marks);
	return true;
}
