/* Each LED's amplitude from ADC samples: a Hann-weighted Fourier sum, kept up sample by sample.
 * Portable C99, no heap, no buffer of samples, and only integers in the per-sample work. */
#ifndef VLP_DEMOD_H
#define VLP_DEMOD_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Shift a wider ADC's readings down. */
#define VLP_MAX_ADC_BITS 15

typedef struct {
    uint32_t phase, step; /* a whole turn is 2^32 */
    int32_t in_phase, quadrature;
} vlp_tone;

/* Private: use the functions below. */
typedef struct {
    vlp_tone *tones;
    uint8_t led_count;
    uint16_t window, filled;
    uint16_t clips_from;
    int16_t gain;     /* brings a reading up to VLP_MAX_ADC_BITS */
    uint16_t ambient; /* the mean of the window before */
    uint32_t sample_sum, weight_sum;
    uint32_t window_phase, window_step;
    bool started, clipped;
    int8_t sine[256];
} vlp_demod;

/* `tones` is the caller's storage, one per LED. A frequency may be undersampled. */
void vlp_demod_init(vlp_demod *demod, vlp_tone *tones, const float *frequencies_hz,
                    uint8_t led_count, float sample_rate_hz, uint16_t window, uint8_t adc_bits);

/* Takes one sample. True when the window is full: call vlp_demod_finish before the next. */
bool vlp_demod_add(vlp_demod *demod, uint16_t sample);

/* Writes each LED's peak amplitude in ADC counts, and starts a new window.
 * True if a sample was 0 or in the top 64th of the ADC's range, which spoils every amplitude. */
bool vlp_demod_finish(vlp_demod *demod, float *rss);

#ifdef __cplusplus
}
#endif

#endif
