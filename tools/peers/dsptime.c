/* The channels that one core serves with spandsp, as JSON, under the names of `esgw bench speed`. */
#include <err.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <spandsp.h>

enum { RATE = 8000, BLOCK = 160, LENGTH = 20 * RATE, RUNS = 5 };

static int16_t samples[LENGTH], spare[BLOCK];
static uint8_t octets[LENGTH];
static long decoded;

static void count_digits(void *user, const char *digits, int length) { decoded += length; }
static void count_text(void *user, const uint8_t *text, int length) { decoded += length; }
static void count_frame(void *user, const uint8_t *frame, int length, int ok) { decoded += ok && length > 0; }

static void mf(void *state, int at) { bell_mf_rx(state, samples + at, BLOCK); }
static void dtmf(void *state, int at) { dtmf_rx(state, samples + at, BLOCK); }
static void baudot(void *state, int at) { v18_rx(state, samples + at, BLOCK); }
static void hdlc(void *state, int at) { hdlc_rx_put(state, octets + at, BLOCK); }
static void encode(void *state, int at) { decoded += g711_encode(state, octets + at, samples + at, BLOCK); }
static void decode(void *state, int at) { decoded += g711_decode(state, spare, octets + at, BLOCK); }
static void transcode(void *state, int at) { decoded += g711_transcode(state, (uint8_t *)spare, octets + at, BLOCK); }

static int ascending(const void *one, const void *other) { return *(const int *)one - *(const int *)other; }

static void report(const char *name, void (*handle)(void *, int), void *state)
{
    static char before = '{';
    int channels[RUNS];

    decoded = 0;
    for (int run = 0; run < RUNS; run++) {
        clock_t began = clock();
        double seconds = 0;
        for (; clock() - began < CLOCKS_PER_SEC / 5; seconds += LENGTH / RATE)
            for (int at = 0; at < LENGTH; at += BLOCK)
                handle(state, at);
        channels[run] = seconds * CLOCKS_PER_SEC / (clock() - began);
    }
    if (!decoded)
        errx(1, "%s decoded nothing", name);
    qsort(channels, RUNS, sizeof *channels, ascending);
    printf("%c\"%s\": %d", before, name, channels[RUNS / 2]);
    before = ',';
}

static void mix_noise(float dbm0)
{
    awgn_state_t *noise = awgn_init_dbm0(NULL, 1, dbm0);
    for (int16_t *sample = samples; sample < samples + LENGTH; sample++)
        *sample = saturate(*sample + awgn(noise));
}

static void report_frames(const char *name, int length)
{
    hdlc_tx_state_t *sender = hdlc_tx_init(NULL, 0, 1, 0, NULL, NULL);

    hdlc_tx_flags(sender, 4);
    for (int at = 0; at < LENGTH; at++) {
        /* The noisy samples serve as contents. A frame is refused while the last is going out. */
        hdlc_tx_frame(sender, (uint8_t *)samples + at, length);
        octets[at] = hdlc_tx_get_byte(sender);
    }
    report(name, hdlc, hdlc_rx_init(NULL, 0, 0, 1, count_frame, NULL));
}

int main(void)
{
    v18_state_t *tty = v18_init(NULL, 1, V18_MODE_5BIT_45, count_text, NULL);
    dtmf_tx_state_t *keypad = dtmf_tx_init(NULL);
    bell_mf_tx_state_t *outpulser = bell_mf_tx_init(NULL);

    for (int at = 0; at < LENGTH; at += BLOCK) {
        v18_put(tty, "NEED HELP AT 12 MAIN ST ", -1);
        v18_tx(tty, samples + at, BLOCK);
    }
    mix_noise(-55);
    report("baudot", baudot, v18_init(NULL, 0, V18_MODE_5BIT_45, count_text, NULL));

    for (int at = 0; at < LENGTH; at += BLOCK) {
        dtmf_tx_put(keypad, "0123456789*#", -1);
        dtmf_tx(keypad, samples + at, BLOCK);
    }
    mix_noise(-45);
    report("dtmf", dtmf, dtmf_rx_init(NULL, count_digits, NULL));

    for (int at = 0; at < LENGTH; at += BLOCK) {
        bell_mf_tx_put(outpulser, "*003125550123#", -1);
        bell_mf_tx(outpulser, samples + at, BLOCK);
    }
    mix_noise(-45);
    report("mf", mf, bell_mf_rx_init(NULL, count_digits, NULL));

    report("g711-encode", encode, g711_init(NULL, G711_ULAW));
    report("g711-decode", decode, g711_init(NULL, G711_ULAW));
    report("g711-transcode", transcode, g711_init(NULL, G711_ULAW));
    report_frames("hdlc-fisu", 3);
    report_frames("hdlc-60", 60);
    puts("}");
    return 0;
}
