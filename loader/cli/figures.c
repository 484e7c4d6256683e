#include "loader/cli/figures.h"

struct figure figure_of(double value, bool known)
{
	struct figure figure = { "-" };
	const char *unit = " kMGTPE";

	for (; value >= 999.5 && unit[1]; unit++)
		value /= 1000;
	if (known && *unit == ' ')
		snprintf(figure.text, sizeof(figure.text), "%.*f",
			 value < 10 && value != (int)value, value);
	else if (known)
		snprintf(figure.text, sizeof(figure.text), "%.*f%c",
			 (value < 9.995) + (value < 99.95), value, *unit);
	return figure;
}

struct figure share_of(uint64_t part, uint64_t whole)
{
	const double percent = part ? 100 * (double)part / (double)whole : 0;
	struct figure figure;

	if (!part || part == whole)
		snprintf(figure.text, sizeof(figure.text), "%.0f%%", percent);
	else if (percent < 0.05 || percent >= 99.95)
		snprintf(figure.text, sizeof(figure.text), percent < 1 ? "<0.1%%" : ">99.9%%");
	else
		snprintf(figure.text, sizeof(figure.text), "%.1f%%", percent);
	return figure;
}
