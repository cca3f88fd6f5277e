"""The pre-trained product on other libraries, beside ours."""
