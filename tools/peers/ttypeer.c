/* ttypeer: spandsp's 45.45 baud text telephone, as a filter on mu-law audio.
 *
 *   ttypeer TEXT    write the tones for TEXT, 127 characters at most, to stdout
 *   ttypeer         read tones from stdin and print the text
 */
#include <err.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>

#include <spandsp.h>

enum { BLOCK = 160 };

static void on_text(void *unused, const uint8_t *text, int count)
{
    fwrite(text, 1, count, stdout);
}

int main(int argc, char **argv)
{
    v18_state_t *tty = v18_init(NULL, argc > 1, V18_MODE_5BIT_45, on_text, NULL);
    int16_t samples[BLOCK];
    int count;

    if (argc > 1) {
        if (v18_put(tty, argv[1], -1) < 0)
            errx(2, "the text is too long");
        while ((count = v18_tx(tty, samples, BLOCK)) > 0)
            for (int i = 0; i < count; i++)
                putchar(linear_to_ulaw(samples[i]));
        return 0;
    }
    /* A second of silence follows the input, since spandsp holds text until the carrier drops. */
    for (int silent = 0; silent < 50; silent += feof(stdin) || ferror(stdin)) {
        for (int i = 0; i < BLOCK; i++) {
            int octet = getchar();
            samples[i] = octet == EOF ? 0 : ulaw_to_linear(octet);
        }
        v18_rx(tty, samples, BLOCK);
    }
    return 0;
}
