#include "span.h"

#include <arpa/inet.h>
#include <err.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/timerfd.h>
#include <unistd.h>

enum {
    BLOCK = 80,
    BLOCKS_PER_SECOND = 8000 / BLOCK,
    HEADER = 6,
    MAX_MESSAGE = HEADER + 16 + SPAN_MAX_SLOTS * SPAN_MAX_SAMPLES,
    FLAG_YELLOW = 1,
    FLAG_SIGNALLING = 2,
};

struct timeslot {
    int bits_heard, bits, pulse_bits, pulse_samples;
    FILE *recording, *playing;
    bool echoing;
    int echo_length;
    uint8_t echo[8000];
};

static const struct peer *peer;
static struct sockaddr_in local, gateway;
static struct timeslot timeslots[SPAN_MAX_SLOTS + 1];
static int slot_count = 24, wire, silent_blocks;
static bool alaw, up, stopped, yellow, yellow_heard;

static struct sockaddr_in parse_address(char *text)
{
    struct sockaddr_in address = { .sin_family = AF_INET };
    const char *host = strsep(&text, ":");

    if (!text || inet_pton(AF_INET, host, &address.sin_addr) != 1)
        errx(2, "write an address as 127.0.0.1:24001");
    address.sin_port = htons(number(text, 1, 65535));
    return address;
}

bool span_option(int option, char *argument)
{
    switch (option) {
    case 'l': local = parse_address(argument); return true;
    case 'g': gateway = parse_address(argument); return true;
    case 'e': slot_count = 31; alaw = true; return true;
    default: return false;
    }
}

bool span_is_alaw(void) { return alaw; }

int span_slot(const char *text) { return number(text, 1, slot_count); }

/* Big-endian words of four timeslots each, the lowest timeslot in the lowest nibble. */
static int bits_offset(int slot) { return HEADER + (((slot - 1) / 2) ^ 1); }
static int bits_shift(int slot) { return (slot - 1) % 2 * 4; }

static int audio_offset(int slot, int samples)
{
    return HEADER + (slot_count + 3) / 4 * 2 + (slot - 1) * samples;
}

static int next_bits(int slot)
{
    struct timeslot *t = &timeslots[slot];

    if (t->pulse_samples <= 0)
        return t->bits;
    if ((t->pulse_samples -= BLOCK) <= 0)
        event("PULSED slot=%d", slot);
    return t->pulse_bits;
}

static void next_audio(int slot, uint8_t *octets)
{
    struct timeslot *t = &timeslots[slot];

    memset(octets, alaw ? 0xd5 : 0xff, BLOCK);
    if (t->echo_length >= BLOCK) {
        memcpy(octets, t->echo, BLOCK);
        t->echo_length -= BLOCK;
        memmove(t->echo, t->echo + BLOCK, t->echo_length);
    }
    if (t->playing && fread(octets, 1, BLOCK, t->playing) < BLOCK) {
        fclose(t->playing);
        t->playing = NULL;
        event("PLAYED slot=%d", slot);
    }
    peer->transmit(slot, octets, BLOCK);
}

static void send_block(void)
{
    static uint16_t counter;
    uint8_t flags = FLAG_SIGNALLING | (yellow ? FLAG_YELLOW : 0);
    uint8_t message[MAX_MESSAGE] = { BLOCK, flags, counter >> 8, counter, 0, slot_count };

    counter++;
    for (int slot = 1; slot <= slot_count; slot++) {
        message[bits_offset(slot)] |= next_bits(slot) << bits_shift(slot);
        next_audio(slot, message + audio_offset(slot, BLOCK));
    }
    /* A failure only means that the gateway is not listening, which is what red alarm is for. */
    if (!stopped)
        send(wire, message, audio_offset(slot_count + 1, BLOCK), 0);
}

static void set_up(bool now_up)
{
    if (up == now_up)
        return;
    up = now_up;
    event(up ? "SPAN_UP" : "SPAN_DOWN");
    if (peer->alarm)
        peer->alarm(!up);
}

static void hear(int slot, int bits, const uint8_t *octets, int count)
{
    struct timeslot *t = &timeslots[slot];

    if (bits != t->bits_heard)
        event("BITS slot=%d abcd=%d", slot, t->bits_heard = bits);
    if (t->recording && fwrite(octets, count, 1, t->recording) != 1)
        err(1, "recording timeslot %d", slot);
    if (t->echoing && t->echo_length + count <= (int)sizeof t->echo) {
        memcpy(t->echo + t->echo_length, octets, count);
        t->echo_length += count;
    }
    peer->receive(slot, octets, count);
}

static bool well_formed(const uint8_t *message, int length)
{
    return length >= HEADER && message[0] > 0 && message[0] % 8 == 0 && message[0] <= SPAN_MAX_SAMPLES
        && (message[1] & FLAG_SIGNALLING) && (message[4] << 8 | message[5]) == slot_count
        && length == audio_offset(slot_count + 1, message[0]);
}

static void receive_block(void)
{
    uint8_t message[MAX_MESSAGE + 1];
    int length = recv(wire, message, sizeof message, MSG_DONTWAIT);

    if (length < 0 || stopped)
        return;
    if (!well_formed(message, length)) {
        event("BAD_MESSAGE length=%d", length);
        return;
    }
    silent_blocks = 0;
    set_up(true);
    if (yellow_heard != (message[1] & FLAG_YELLOW))
        event("YELLOW on=%d", yellow_heard = !yellow_heard);
    int samples = message[0];
    for (int slot = 1; slot <= slot_count; slot++) {
        int bits = message[bits_offset(slot)] >> bits_shift(slot) & 15;
        hear(slot, bits, message + audio_offset(slot, samples), samples);
    }
    sample_clock += samples;
}

static void on_clock(int timer)
{
    uint64_t due;

    if (read(timer, &due, sizeof due) != sizeof due)
        err(1, "clock");
    /* A stall of this process is not silence from the gateway, so it counts as one block. */
    if (up && ++silent_blocks >= BLOCKS_PER_SECOND)
        set_up(false);
    while (due--)
        send_block();
}

/* Files are unbuffered so that a test can read a recording while it grows. */
static bool replace_file(FILE **file, const char *path, const char *mode)
{
    if (*file)
        fclose(*file);
    *file = NULL;
    if (!strcmp(path, "-"))
        return true;
    *file = fopen(path, mode);
    return *file && !setvbuf(*file, NULL, _IONBF, 0);
}

static bool obey(const struct command *c)
{
    char *const *word = c->word;

    if (command_is(c, "bits", 2)) {
        timeslots[span_slot(word[1])].bits = number(word[2], 0, 15);
    } else if (command_is(c, "pulse", 3)) {
        struct timeslot *t = &timeslots[span_slot(word[1])];
        t->pulse_bits = number(word[2], 0, 15);
        t->pulse_samples = 8 * number(word[3], 1, 60000);
    } else if (command_is(c, "echo", 2)) {
        struct timeslot *t = &timeslots[span_slot(word[1])];
        t->echoing = number(word[2], 0, 1);
        t->echo_length = 0;
    } else if (command_is(c, "record", 2)) {
        return replace_file(&timeslots[span_slot(word[1])].recording, word[2], "wb");
    } else if (command_is(c, "play", 2)) {
        return replace_file(&timeslots[span_slot(word[1])].playing, word[2], "rb");
    } else if (command_is(c, "yellow", 1)) {
        yellow = number(word[1], 0, 1);
    } else if (command_is(c, "stop", 0)) {
        stopped = true;
    } else if (command_is(c, "start", 0)) {
        stopped = false;
    } else {
        return peer->command(c);
    }
    return true;
}

static void open_wire(void)
{
    int room = 1 << 20;

    if (!local.sin_port || !gateway.sin_port)
        errx(2, "give both ends of the span: " SPAN_USAGE);
    wire = socket(AF_INET, SOCK_DGRAM, 0);
    if (wire < 0 || setsockopt(wire, SOL_SOCKET, SO_RCVBUF, &room, sizeof room)
        || bind(wire, (struct sockaddr *)&local, sizeof local)
        || connect(wire, (struct sockaddr *)&gateway, sizeof gateway))
        err(1, "opening the span");
}

static int open_clock(void)
{
    struct timespec block = { .tv_nsec = 1000000000 / BLOCKS_PER_SECOND };
    int timer = timerfd_create(CLOCK_MONOTONIC, 0);

    if (timer < 0 || timerfd_settime(timer, 0, &(struct itimerspec){ block, block }, NULL))
        err(1, "starting the clock");
    return timer;
}

void span_run(const struct peer *program)
{
    peer = program;
    open_wire();
    int timer = open_clock();
    struct pollfd ready[] = { { wire, POLLIN, 0 }, { timer, POLLIN, 0 }, { STDIN_FILENO, POLLIN, 0 } };

    event("READY");
    while (poll(ready, 3, -1) >= 0) {
        if (ready[0].revents)
            receive_block();
        if (ready[1].revents)
            on_clock(timer);
        if (ready[2].revents && !read_commands(obey))
            return;
        if (peer->poll)
            peer->poll();
    }
    err(1, "poll");
}
