/* An ATmega328P under simavr:  avr_board FIRMWARE.elf [SPEED]
 *
 * Standard input is the voltage on A0: 16-bit millivolts, one for each 250 cycles. The chip runs
 * until it ends, at most SPEED times faster than real time. The UART goes to standard output, and
 * a line of JSON with what was seen of the chip goes to standard error.
 * The voltage follows the cycle count, so a late or missed sample reads the wrong light. */
#include <avr_adc.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { CLOCK_HZ = 16000000, SUPPLY_MV = 5000, CYCLES_PER_VOLTAGE = 250, VOLTAGES_PER_PAUSE = 64 };
enum { UCSR0A = 0xC0, UBRR0L = 0xC4, DOUBLE_SPEED = 2 };

/* Something that recurs, and the cycles between its times. */
typedef struct {
    unsigned long long count, first, last, shortest, longest;
} series;

static avr_t *avr;
static avr_irq_t *pin_a0;
static uint16_t millivolts;
static series conversions, edges;
static unsigned long long cycles_asleep;
static uint16_t lowest_stack;

static void record(series *s)
{
    unsigned long long gap = avr->cycle - s->last;
    if (s->count == 0)
        s->first = avr->cycle;
    else {
        s->shortest = s->count == 1 || gap < s->shortest ? gap : s->shortest;
        s->longest = gap > s->longest ? gap : s->longest;
    }
    s->last = avr->cycle;
    s->count++;
}

static void report(const char *name, const series *s)
{
    fprintf(stderr, "\"%s\": {\"count\": %llu, ", name, s->count);
    fprintf(stderr, "\"cycles\": %llu, ", s->last - s->first);
    fprintf(stderr, "\"shortest\": %llu, \"longest\": %llu}, ", s->shortest, s->longest);
}

static void on_conversion(avr_irq_t *irq, uint32_t value, void *unused)
{
    avr_raise_irq(pin_a0, millivolts);
    /* The one that warms up the ADC, before interrupts are on, is no sample. */
    if (avr->interrupts.running_ptr)
        record(&conversions);
}

static void on_edge(avr_irq_t *irq, uint32_t value, void *unused)
{
    static uint32_t level;
    if ((value & 1) != level)
        record(&edges);
    level = value & 1;
}

static void on_uart_byte(avr_irq_t *irq, uint32_t value, void *unused)
{
    uint8_t byte = value;
    if (write(STDOUT_FILENO, &byte, 1) != 1)
        exit(1);
}

static void on_sleep(avr_t *chip, avr_cycle_count_t cycles)
{
    cycles_asleep += cycles + 1; /* as simavr counts them */
}

static void say_nothing(avr_t *chip, const int level, const char *format, va_list arguments)
{
}

static void watch(uint32_t part, int signal, avr_irq_notify_t callback)
{
    avr_irq_register_notify(avr_io_getirq(avr, part, signal), callback, NULL);
}

static void power_up(const char *path)
{
    static elf_firmware_t firmware;
    /* simavr prints as it loads, and standard output is the UART's alone. */
    avr_global_logger_set(say_nothing);
    avr = avr_make_mcu_by_name("atmega328p");
    if (!avr || elf_read_firmware(path, &firmware) != 0)
        exit(1);
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = CLOCK_HZ;
    avr->vcc = avr->avcc = SUPPLY_MV;
    avr->sleep = on_sleep;
    lowest_stack = avr->ramend;

    uint32_t no_flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    pin_a0 = avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0);
    watch(AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER, on_conversion);
    watch(AVR_IOCTL_IOPORT_GETIRQ('B'), 1, on_edge);
    watch(AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT, on_uart_byte);
}

static void run_until(avr_cycle_count_t cycle)
{
    while (avr->cycle < cycle) {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed)
            exit(1);
        /* The stack pointer is moved a byte at a time, with interrupts off. */
        uint16_t stack = avr->data[R_SPL] | avr->data[R_SPH] << 8;
        if (avr->sreg[S_I] && stack < lowest_stack)
            lowest_stack = stack;
    }
}

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    power_up(argv[1]);
    double speed = argc > 2 ? atof(argv[2]) : 1e9, start_s = now_s();
    for (unsigned long long n = 1; fread(&millivolts, sizeof millivolts, 1, stdin) == 1; n++) {
        run_until(n * CYCLES_PER_VOLTAGE);
        while (n % VOLTAGES_PER_PAUSE == 0 && (now_s() - start_s) * speed * CLOCK_HZ < avr->cycle)
            usleep(500);
    }

    int cycles_per_bit = (avr->data[UCSR0A] & DOUBLE_SPEED ? 8 : 16) * (avr->data[UBRR0L] + 1);
    fprintf(stderr, "{");
    report("conversions", &conversions);
    report("edges", &edges);
    fprintf(stderr, "\"baud\": %d, ", CLOCK_HZ / cycles_per_bit);
    fprintf(stderr, "\"stack_bytes\": %d, ", avr->ramend - lowest_stack);
    fprintf(stderr, "\"busy\": %f}\n", 1 - (double)cycles_asleep / avr->cycle);
    return 0;
}
