/* The spellings of a country. Some lists give its code, and others its name. Both come from the
 * package iso-codes; without it, a country matches only as the list spells it. */
#include <jansson.h>

#include "compiler/formats/blocklist/select.h"

#define ISO_3166_PATH "/usr/share/iso-codes/json/iso_3166-1.json"

/* Names that GeoIP tables use, and that ISO 3166 does not have, or no longer. */
static const char *const other_names[][2] = {
	{ "AX", "Aland Islands" },
	{ "BL", "Saint Barthelemy" },
	{ "BN", "Brunei" },
	{ "BQ", "Bonaire, Saint Eustatius and Saba" },
	{ "CD", "DR Congo" },
	{ "CG", "Congo Republic" },
	{ "CI", "Cote d'Ivoire" },
	{ "CI", "Ivory Coast" },
	{ "CV", "Cape Verde" },
	{ "CW", "Curacao" },
	{ "KP", "North Korea" },
	{ "KR", "South Korea" },
	{ "LY", "Libyan Arab Jamahiriya" },
	{ "MF", "Saint Martin" },
	{ "MK", "Macedonia" },
	{ "MO", "Macau" },
	{ "NL", "The Netherlands" },
	{ "PN", "Pitcairn Islands" },
	{ "PS", "Palestine" },
	{ "PS", "Palestinian Territory" },
	{ "RE", "Reunion" },
	{ "RU", "Russia" },
	{ "SH", "Saint Helena" },
	{ "SZ", "Swaziland" },
	{ "TR", "Turkey" },
};

struct spellings {
	const char *at[8];
	size_t count;
};

static struct spellings spellings_of(const json_t *country)
{
	static const char *const keys[] = { "alpha_2", "alpha_3", "name", "common_name",
					    "official_name" };
	struct spellings found = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
		found.at[found.count] = json_string_value(json_object_get(country, keys[i]));
		found.count += found.at[found.count] != NULL;
	}
	for (size_t i = 0; found.count && i < ARRAY_SIZE(other_names); i++)
		if (!strcmp(other_names[i][0], found.at[0]) && found.count < ARRAY_SIZE(found.at))
			found.at[found.count++] = other_names[i][1];
	return found;
}

static bool spellings_have(const struct spellings *spellings, const char *name)
{
	for (size_t i = 0; i < spellings->count; i++)
		if (!strcasecmp(spellings->at[i], name))
			return true;
	return false;
}

int countries_spell(struct select_condition *condition, struct arena *arena)
{
	json_auto_t *standard = json_load_file(ISO_3166_PATH, 0, NULL);
	const json_t *countries = json_object_get(standard, "3166-1");

	for (size_t i = 0; i < json_array_size(countries); i++) {
		const struct spellings known = spellings_of(json_array_get(countries, i));

		vec_for_each(wanted, &condition->values) {
			if (!spellings_have(&known, wanted->spellings.at->at))
				continue;
			for (size_t k = 0; k < known.count; k++)
				TRY(wanted_add_spelling(wanted, arena, word_of(known.at[k])));
		}
	}
	return 0;
}
