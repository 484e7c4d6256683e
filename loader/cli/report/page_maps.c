/* Maps of the address space by verdict. The cells lie along a Hilbert curve, on which every prefix
 * of even length is a square:
 *
 *    0  1 14 15
 *    3  2 13 12
 *    4  7  8 11
 *    5  6  9 10 */
#include <arpa/inet.h>
#include <errno.h>

#include "loader/cli/report/page.h"

#define SPACES 4
#define CELL_BITS 12
#define CELLS (1u << CELL_BITS)
#define SIDE (1u << CELL_BITS / 2)
/* A block is a labelled square of cells: a /8 in the full IPv4 map, and a sixteenth in the
 * others. */
#define SMALL_BLOCK_BITS 8
#define LARGE_BLOCK_BITS 4
#define LABEL_LETTERS_MAX 18
#define PREFIX_BYTES (INET6_ADDRSTRLEN + sizeof("/128"))
#define CELL_PIXELS 8
#define MAP_PIXELS (SIDE * CELL_PIXELS)

static const struct shade {
	const char *name, *meaning;
} shades[] = {
	[XDPCLS_DROPPED_NONE] = { "none", "nothing dropped" },
	[XDPCLS_DROPPED_SOME] = { "some", "some packets dropped" },
	[XDPCLS_DROPPED_ALL] = { "all", "everything dropped" },
};

struct map {
	struct xdpcls_grid grid;
	uint8_t cells[CELLS];
	char failure[256]; /* empty if the cells are known */
};

/* The sources or the destinations of one family. */
struct space {
	struct map whole, zoom; /* .zoom stays uniform if there is nowhere to zoom */
};

struct square {
	unsigned int x, y, side; /* in pixels */
};

/* Returns the square that contains @cell and is @side cells wide. */
static struct square square_of(unsigned int cell, unsigned int side)
{
	unsigned int x = 0, y = 0;

	for (unsigned int size = 1; size < SIDE; size *= 2, cell /= 4) {
		const unsigned int old_x = x, old_y = y, quarter = cell % 4;

		if (quarter == 0) {
			x = old_y;
			y = old_x;
		} else if (quarter == 3) {
			x = 2 * size - 1 - old_y;
			y = size - 1 - old_x;
		} else {
			x += quarter == 2 ? size : 0;
			y += size;
		}
	}
	return (struct square){ (x - x % side) * CELL_PIXELS, (y - y % side) * CELL_PIXELS,
				side * CELL_PIXELS };
}

static unsigned int bits_at(const uint8_t *address, unsigned int first, unsigned int count)
{
	unsigned int value = 0;

	for (unsigned int bit = first; bit < first + count; bit++)
		value = value << 1 | (address[bit / 8] >> (7 - bit % 8) & 1);
	return value;
}

/* The prefix that begins at @cell and is @more_bits longer than the grid's. */
static struct xdpcls_grid part_of(struct xdpcls_grid grid, unsigned int cell,
				  unsigned int more_bits)
{
	for (unsigned int i = 0, bit = grid.length; i < more_bits; i++, bit++)
		grid.address[bit / 8] |= (cell >> (CELL_BITS - 1 - i) & 1) << (7 - bit % 8);
	grid.length += more_bits;
	return grid;
}

static const char *prefix_text(struct xdpcls_grid grid, char text[PREFIX_BYTES])
{
	inet_ntop(grid.ipv6 ? AF_INET6 : AF_INET, grid.address, text, PREFIX_BYTES);
	snprintf(text + strlen(text), sizeof("/128"), "/%u", grid.length);
	return text;
}

static void write_prefix(FILE *out, struct xdpcls_grid grid)
{
	char text[PREFIX_BYTES];

	fputs(prefix_text(grid, text), out);
}

static bool are_alike(const uint8_t *cells, size_t count)
{
	return !memcmp(cells, cells + 1, count - 1);
}

/* Merges equal cells into one square, which keeps the SVG of a plain map small. */
static void write_cells(FILE *out, const struct map *map, unsigned int first, unsigned int bits)
{
	const unsigned int side = SIDE >> bits / 2, count = side * side;
	const struct square square = square_of(first, side);
	const struct shade *shade = &shades[map->cells[first]];

	if (bits < SMALL_BLOCK_BITS || !are_alike(&map->cells[first], count)) {
		for (unsigned int quarter = 0; quarter < 4; quarter++)
			write_cells(out, map, first + quarter * count / 4, bits + 2);
		return;
	}
	fprintf(out, "<rect class=%s x=%u y=%u width=%u height=%u><title>", shade->name, square.x,
		square.y, square.side, square.side);
	write_prefix(out, part_of(map->grid, first, bits));
	fprintf(out, ": %s</title></rect>\n", shade->meaning);
}

static void write_label(FILE *out, struct xdpcls_grid block, unsigned int block_bits)
{
	char text[PREFIX_BYTES];
	const size_t length = strlen(prefix_text(block, text));

	if (block_bits == SMALL_BLOCK_BITS)
		fprintf(out, "%u", block.address[0]);
	else if (length > LABEL_LETTERS_MAX)
		fprintf(out, "&hellip;%s", text + length - (LABEL_LETTERS_MAX - 1));
	else
		fputs(text, out);
}

static void write_blocks(FILE *out, const struct map *map)
{
	const unsigned int bits =
		map->grid.ipv6 || map->grid.length ? LARGE_BLOCK_BITS : SMALL_BLOCK_BITS;
	const unsigned int side = SIDE >> bits / 2, count = side * side;

	fputs("<path class=grid d=\"", out);
	for (unsigned int at = side * CELL_PIXELS; at < MAP_PIXELS; at += side * CELL_PIXELS)
		fprintf(out, "M%u 0v%uM0 %uh%u", at, MAP_PIXELS, at, MAP_PIXELS);
	fputs("\"/>\n", out);
	for (unsigned int cell = 0; cell < CELLS; cell += count) {
		const struct square square = square_of(cell, side);
		const bool is_on_dark = map->cells[cell] == XDPCLS_DROPPED_ALL &&
					are_alike(&map->cells[cell], count);

		fprintf(out, "<text %sx=%u y=%u>", is_on_dark ? "class=inverse " : "",
			square.x + square.side / 2, square.y + square.side / 2);
		write_label(out, part_of(map->grid, cell, bits), bits);
		fputs("</text>", out);
	}
}

/* A ring around the place of @focus in the whole space. */
static void write_marker(FILE *out, const struct xdpcls_grid *focus)
{
	const unsigned int side = focus->length < CELL_BITS ? SIDE >> focus->length / 2 : 1;
	const struct square square = square_of(bits_at(focus->address, 0, CELL_BITS), side);

	fprintf(out, "\n<circle cx=%u cy=%u r=%u></circle>", square.x + square.side / 2,
		square.y + square.side / 2, square.side * 3 / 4 + CELL_PIXELS / 2);
}

static void write_name(FILE *out, const struct xdpcls_grid *grid)
{
	fprintf(out, "IPv%d %s", grid->ipv6 ? 6 : 4,
		grid->by_destination ? "destinations" : "sources");
	if (grid->length) {
		fputs(" in ", out);
		write_prefix(out, *grid);
	}
}

static void write_shares(FILE *out, const struct map *map)
{
	size_t counts[XDPCLS_DROPPED_ALL + 1] = { 0 };

	for (unsigned int cell = 0; cell < CELLS; cell++)
		counts[map->cells[cell]]++;
	fprintf(out, "<p class=shares>Cells of /%u:", map->grid.length + CELL_BITS);
	for (int shade = 0; shade <= XDPCLS_DROPPED_ALL; shade++)
		if (counts[shade])
			html(out, " <span><i class=%s></i>%lu with %s</span>", shades[shade].name,
			     counts[shade], shades[shade].meaning);
	fputs("</p>", out);
}

/* @marked may be NULL. */
static void write_map(FILE *out, const struct map *map, bool is_drawn,
		      const struct xdpcls_grid *marked)
{
	fprintf(out, "<figure id=ipv%d-%s%s%s><figcaption>", map->grid.ipv6 ? 6 : 4,
		map->grid.by_destination ? "destinations" : "sources",
		map->grid.length ? "-zoom" : "", is_drawn ? "" : " class=uniform");
	write_name(out, &map->grid);
	fputs("</figcaption>\n", out);
	if (*map->failure) {
		html(out, "<p class=aside>Left out: %s.</p></figure>\n", map->failure);
		return;
	}
	if (is_drawn) {
		fprintf(out, "<svg viewBox=\"0 0 %u %u\" role=img aria-label=\"Map of ", MAP_PIXELS,
			MAP_PIXELS);
		write_name(out, &map->grid);
		fputs("\">\n", out);
		write_cells(out, map, 0, 0);
		write_blocks(out, map);
		if (marked)
			write_marker(out, marked);
		fputs("</svg>\n", out);
	}
	write_shares(out, map);
	fputs("</figure>\n", out);
}

static int map_fill(struct map *map, const struct page *page)
{
	struct xdpcls_diag *diag = page->call->diag;
	const int result =
		xdpcls_map_addresses(map->cells, &map->grid, page->rules, &page->opts, diag);
	const char *why = xdpcls_diag_text(diag);

	if (result != -E2BIG)
		return result;
	snprintf(map->failure, sizeof(map->failure), "%.*s", (int)strcspn(why, "\n"), why);
	return 0;
}

static bool has_detail(const struct map *map)
{
	return *map->failure || !are_alike(map->cells, CELLS);
}

static int space_fill(struct space *space, const struct page *page, bool ipv6, bool by_destination)
{
	int result;

	space->whole = (struct map){ { .size = sizeof(struct xdpcls_grid),
				       .cell_bits = CELL_BITS,
				       .ipv6 = ipv6,
				       .by_destination = by_destination } };
	space->zoom = space->whole;
	result = xdpcls_map_focus(&space->zoom.grid, page->rules, page->call->diag);
	if (!result && space->zoom.grid.length)
		result = map_fill(&space->zoom, page);
	return result ?: map_fill(&space->whole, page);
}

static void write_space(FILE *out, const struct space *space, bool is_drawn_anyway)
{
	if (!has_detail(&space->zoom)) {
		write_map(out, &space->whole, is_drawn_anyway || has_detail(&space->whole), NULL);
		return;
	}
	fputs("<div class=pair>\n", out);
	write_map(out, &space->whole, true, &space->zoom.grid);
	write_map(out, &space->zoom, true, NULL);
	fputs("</div>\n", out);
}

static void write_introduction(FILE *out)
{
	html(out,
	     "<p>What becomes of the well-formed packets from or to each prefix, whatever their other fields. "
	     "A set counts with the elements that the rules give it, unless packets change it. "
	     "Neighbouring addresses lie together, along a Hilbert curve; point at a cell for its prefix. "
	     "A ring marks where the rules name the most addresses, and a second map enlarges that place.</p>\n"
	     "<p class=legend>");
	for (int shade = 0; shade <= XDPCLS_DROPPED_ALL; shade++)
		html(out, "<span><i class=%s></i>%s%s</span> ", shades[shade].name,
		     shades[shade].meaning,
		     shade == XDPCLS_DROPPED_SOME ?
			     ", or it depends on a limit or a set that packets change" :
			     "");
	html(out, "</p>\n");
}

int maps_write(const struct page *page)
{
	struct space spaces[SPACES];
	bool all_uniform = true;

	for (int i = 0; i < SPACES; i++) {
		const int result = space_fill(&spaces[i], page, i / 2, i % 2);

		if (result)
			return result;
		all_uniform &= !has_detail(&spaces[i].whole) && !has_detail(&spaces[i].zoom);
	}
	html(page->out, "<section id=maps><h2>Addresses by verdict</h2>\n");
	write_introduction(page->out);
	html(page->out, "<div class=maps>\n");
	/* A uniform map gets only a line, unless the page would then have no map at all. */
	for (int i = 0; i < SPACES; i++)
		write_space(page->out, &spaces[i], all_uniform && i < SPACES / 2);
	html(page->out, "</div></section>\n");
	return 0;
}
